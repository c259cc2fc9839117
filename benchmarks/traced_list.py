"""Rewrite the list at the end of docs/tracing.md from the tracer's own tables.

python -m benchmarks.traced_list
"""

import textwrap
from collections import defaultdict
from pathlib import Path

from qcore.expressions.library.real_numbers import REAL
from qcore.expressions.library.ufuncs import SPECIAL_FUNCTIONS
from qcore.expressions.tracer.registry import DEFINITIONS

PAGE = Path(__file__).parents[1] / "docs" / "tracing.md"
START = "<!-- The list below is written by `python -m benchmarks.traced_list`. -->\n"
_LEFT_OUT = ("operator", "typing", "warnings", "builtins.object")  # nobody calls them by name


def listing():
    names = [*DEFINITIONS, *(f"numpy.{name}" for name in REAL)]
    names += [f"scipy.special.{name}" for name in SPECIAL_FUNCTIONS]
    modules = defaultdict(set)
    for name in names:
        module, _, last = name.rpartition(".")
        if module not in _LEFT_OUT and "._" not in name:
            modules[module].add(last)
    items = (
        f"- **{module}:** {', '.join(sorted(modules[module], key=str.lower))}"
        for module in sorted(modules)
    )
    return "\n" + "".join(textwrap.fill(item, 100, subsequent_indent="  ") + "\n" for item in items)


if __name__ == "__main__":
    before = PAGE.read_text(encoding="utf-8").partition(START)[0]
    PAGE.write_text(before + START + listing(), encoding="utf-8")
