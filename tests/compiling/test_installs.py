"""Numba's versions and switches, and the places that qcore may be installed in."""

import re
import shutil

import pytest

from tests import children
from tests.children import ROOT

# A small compiled function of qcore's, whose source the tests edit.
PROBE = "from qcore.compiling.flags import compiled\n@compiled\ndef answer():\n    return {}\n"
ASK = "from qcore.probe import answer; print(answer())"


@pytest.fixture
def tree(tmp_path):
    """A checkout made without symbolic links."""
    skip = shutil.ignore_patterns("__pycache__", "kernels")
    for folder in ("qcore", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / "tree" / folder, ignore=skip)
    (tmp_path / "tree/qcore/kernels").write_text("../kernels")
    (tmp_path / "tree/qcore/probe.py").write_text(PROBE.format(1))
    return tmp_path / "tree"


def run(script, path, *arguments, **environment):
    settings = {"PYTHONPATH": path, "QCORE_QUIET": None, "NUMBA_CACHE_DIR": path.parent / "cache"}
    printed, said = children.run(script, *arguments, cwd=path.parent, **settings | environment)
    return printed.strip(), "compiling" in said


def test_checkout_without_links_and_an_unwritable_cache_folder(tree):
    script = f"{ASK}; import qcore.kernels; print(qcore.kernels.__file__)"
    printed = f"1\n{tree / 'kernels' / '__init__.py'}"
    blocked = tree / "qcore/probe.py/cache"
    assert run(script, tree, NUMBA_CACHE_DIR=blocked) == (printed, True)
    assert run(script, tree, NUMBA_CACHE_DIR=blocked) == (printed, False)


def test_cache_follows_the_source_in_a_zip(tree):
    (tree / "qcore/kernels").unlink()
    shutil.move(tree / "kernels", tree / "qcore")
    archive = tree.with_suffix(".zip")
    for value, compiles in ((1, True), (1, False), (2, True)):
        (tree / "qcore/probe.py").write_text(PROBE.format(value))
        shutil.make_archive(tree, "zip", tree)
        assert run(ASK, archive) == (str(value), compiles)


def test_upgrade_under_a_live_process_leaves_nothing_stale(tree):
    upgrade = "import sys, qcore.probe; open(qcore.probe.__file__, 'w').write(sys.argv[1])"
    assert run(f"{upgrade}; {ASK}", tree, PROBE.format(22))[0] == "1"
    assert run(ASK, tree)[0] == "22"


def test_with_jit_disabled_the_engine_compiles_and_the_users_function_does_not():
    script = """
        import numpy as np, qcore
        from qcore.compiling.flags import compile_user_function
        print(compile_user_function(lambda x: np.sum(np.abs(x)))(-np.ones(2)))
        calls = []
        fun = lambda x: calls.append(x) or x @ x
        batch = qcore.minimize_batch(fun, [(-1, 1)], runs=1, method="ircqea", max_evals=99)
        print(batch.nfev[0], len(calls))
    """
    printed, said = children.run(script, NUMBA_DISABLE_JIT=1)
    assert printed.split() == ["2.0", "99", "99"] and "Warning" not in said


def test_numba_that_lacks_a_private_name_is_named():
    script = """
        import numba.core.compiler, qcore
        del numba.core.compiler.CompileResult._rebuild
        try:
            qcore.minimize
        except ImportError as error:
            print(error)
    """
    assert re.search(r"not work with Numba \d.*_rebuild.*pip install", children.run(script)[0])


def test_private_names_of_numba_are_in_one_module():
    users = {
        path.name
        for folder in ("compiling", "engine", "methods")
        for path in (ROOT / "qcore" / folder).rglob("*.py")
        if "numba.core" in path.read_text(encoding="utf-8")
    }
    assert users == {"numba_internals.py"}
