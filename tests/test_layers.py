"""The shape of the source tree."""

import ast
import tomllib

from tests.children import ROOT

# From the bottom up. Whatever else lies directly in qcore/ is the interface.
LAYERS = ["kernels", "methods", "engine", "interface", "problems", "apps", "cli"]
SOURCES = {
    path: ("qcore", *path.relative_to(ROOT).with_suffix("").parts[folder == "qcore" :])
    for folder in ("qcore", "kernels")
    for path in (ROOT / folder).rglob("*.py")
}


def layer(module):
    return LAYERS.index(module[1] if module[1:] and module[1] in LAYERS else "interface")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    upward = [
        (".".join(module), ".".join(imported))
        for path, module in SOURCES.items()
        if module not in [("qcore", "__init__"), ("qcore", "__main__")]
        for imported in imports(path)
        if imported[0] == "qcore" and layer(imported) > layer(module)
    ]
    assert len(SOURCES) > 100 and upward == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(module[:-1]) for module in SOURCES.values()}
