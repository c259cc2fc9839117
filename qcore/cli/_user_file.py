"""Running a user's Python file to get a function from it."""

import contextlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qcore.tables import did_you_mean, read_text

_MODULE = "_qcore_user_file"


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn a fault in the user's code into one line that says where it is."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, cause = [error.lineno], error.msg
        if not lines and isinstance(error, ValueError | OSError):
            raise
        place = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{place}: {type(error).__name__}: {cause}") from error


def load_file(path: Path, name: str) -> tuple[Any, dict[str, Any]]:
    """The named function, and all that the file defines. Its `__main__` block does not run."""
    source = read_text(path)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.resolve().parent))  # as for a script, so it can import neighbours
    with blamed_on(path), contextlib.redirect_stdout(sys.stderr):  # --json must stay valid
        exec(compile(source, str(path), "exec"), vars(module))
    functions = [key for key, value in vars(module).items() if callable(value)]
    if name not in functions:
        raise ValueError(f"{path} defines no function {name!r}.{did_you_mean(name, functions)}")
    return vars(module)[name], vars(module)
