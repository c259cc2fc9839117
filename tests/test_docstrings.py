"""Every public function explains its arguments, and has an example that works."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import qcore
import qcore.apps
from qcore.apps.sensor import SoftSensor

APPS = [m.name for m in pkgutil.iter_modules(qcore.apps.__path__) if not m.name.startswith("_")]
MODULES = [qcore, qcore.kernels, qcore.math, qcore.problems]
MODULES += [importlib.import_module(f"qcore.apps.{name}") for name in APPS]


def public_objects():
    """Each public function and class once, and the methods that qcore gives those classes."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                found.setdefault(value, f"{module.__name__}.{name}")
    for owner, label in list(found.items()):
        for name in vars(owner) if inspect.isclass(owner) else ():
            if name == "__init__" or not name.startswith("_"):
                value = getattr(owner, name)
                if (inspect.isfunction(value) or inspect.ismethod(value)) and value.__doc__:
                    found.setdefault(value, f"{label}.{name}")
    return {label: value for value, label in found.items()}


PUBLIC = public_objects()
FUNCTIONS = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name)) and not inspect.isclass(value)
} | {
    f"{owner.__name__}.{name}": value
    for owner in (qcore.Optimizer, SoftSensor)
    for name in vars(owner)
    if not name.startswith("_") and inspect.isroutine(value := getattr(owner, name))
    if value.__module__.startswith("qcore")  # scikit-learn adds methods of its own
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_and_has_an_example(name):
    explanation, prompt, _ = (inspect.getdoc(FUNCTIONS[name]) or "").partition(">>>")
    assert prompt, f"{name} has no example"
    arguments = set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"}
    assert arguments - set(re.findall(r"\w+", explanation)) == set()


@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in (PUBLIC[n].__doc__ or "")])
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = importlib.import_module(PUBLIC[name].__module__)
    names = {key: value for key, value in vars(home).items() if not key.startswith("_")}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
