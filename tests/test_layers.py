"""The shape of the source tree."""

import ast
from collections import Counter

from tests.children import ROOT

# From the bottom up. Whatever else lies directly in qcore/ is the interface.
LAYERS = """spelling compiling kernels math expressions methods engine interface
    problems tables bench apps cli""".split()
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


EDGES = [
    (module, tuple(imported))
    for path, module in SOURCES.items()
    if module not in [("qcore", "__init__"), ("qcore", "__main__")]
    for imported in imports(path)
    if imported[0] == "qcore"
]


def test_imports_run_one_way():
    assert len(EDGES) > 500
    assert [(module, other) for module, other in EDGES if layer(other) > layer(module)] == []


# From the bottom up. The loose files of `methods` lie beneath its folders.
INSIDE = {
    "engine": """notices status seeds result problem lanes evaluation outcome passes saving learning
        running""".split(),
    "methods": "quantum general equalities mixed auto noisy multi".split(),
    "expressions": "graph derivatives formulas codegen tracer library recording programs".split(),
}


def test_imports_run_one_way_inside_a_layer():
    def place(module):
        order = INSIDE[module[1]]
        return order.index(module[2]) if module[2] in order else -1

    inner = [(a, b) for a, b in EDGES if a[1] in INSIDE and a[1] == b[1] and a[2] != "__init__"]
    assert len(inner) > 500
    assert [(module, other) for module, other in inner if place(other) > place(module)] == []


def test_no_folder_is_crowded():
    sizes = Counter(module[:-1] for module in SOURCES.values() if module[-1] != "__init__")
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}
