"""The flags, tables, JSON, files and plots that all subcommands share."""

import argparse
import contextlib
import importlib.util
import itertools
import json
import math
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qcore.tables import TableFormat, atomic_path, write_table

_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MARKS = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def add_common_arguments(
    parser: argparse.ArgumentParser,
    *,
    out_help: str = "write the result to a .csv, .tsv, .xlsx or .json file",
    default_method: str | None = "auto",
) -> None:
    """Add the flags of every subcommand; `default_method=None` leaves out --method."""
    if default_method is not None:
        parser.add_argument(
            "--method", default=default_method, help="the optimiser (default: %(default)s)"
        )
    parser.add_argument("--seed", type=_seed, help="a whole number that makes the run repeatable")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of tables")
    output.add_argument("--out", metavar="FILE", help=out_help)
    output.add_argument("--plot", metavar="FILE.png", help="draw the result (needs matplotlib)")
    files = parser.add_argument_group("reading files (each is worked out unless given)")
    files.add_argument("--encoding", help="such as cp1252 or gbk")
    files.add_argument(
        "--decimal", choices=("point", "comma", ".", ","), metavar="MARK", help="point or comma"
    )
    files.add_argument("--delimiter", help="comma, semicolon, tab, space or any one character")
    files.add_argument("--sheet", help="the name or number of a workbook's sheet")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text!r}")
    return int(text)


def table_format(arguments: argparse.Namespace) -> TableFormat:
    return TableFormat(
        encoding=arguments.encoding,
        decimal=_MARKS.get(arguments.decimal, arguments.decimal),
        delimiter=_MARKS.get(arguments.delimiter, arguments.delimiter),
        sheet=arguments.sheet,
    )


def check_outputs(arguments: argparse.Namespace, *inputs: str | os.PathLike[str] | None) -> None:
    """Refuse, before any work is done, an output that could not or should not be written."""
    taken = [path for path in inputs if path is not None]
    for flag, path in (("--out", arguments.out), ("--plot", arguments.plot)):
        if path is None:
            continue
        target = Path(path)
        if target.is_dir():
            raise ValueError(f"{flag} {path}: this is a folder; name a file in it")
        if not target.parent.is_dir():
            raise ValueError(f"{flag} {path}: the folder {target.parent} does not exist")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise ValueError(f"{flag} {path}: no permission to write there")
        if target.suffix.lower() in (".xls", ".ods", ".xlsm"):
            raise ValueError(f"{flag} {path}: workbooks are written as .xlsx")
        if any(_same_file(target, Path(other)) for other in taken):
            raise ValueError(f"{flag} {path} would overwrite a file of this run; choose another")
        taken.append(path)
    if arguments.plot is not None:
        if Path(arguments.plot).suffix.lower() not in _PLOT_SUFFIXES:
            raise ValueError(f"--plot {arguments.plot}: end the name in .png, .svg or .pdf")
        if importlib.util.find_spec("matplotlib") is None:
            raise ValueError("--plot needs matplotlib: pip install 'qcore-opt[plot]'")


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.is_file() and one.samefile(other)
    return one.resolve() == other.resolve()


def print_text(text: str) -> None:
    """Print, escaping whatever the terminal's encoding cannot show."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def print_table(columns: Mapping[str, Iterable[Any]], title: str | None = None) -> None:
    """Print aligned columns: text to the left, numbers to the right."""
    padded = []
    for header, column in columns.items():
        values = list(column)
        cells = [_format(value) for value in (header, *values)]
        width = max(map(_width, cells))
        is_text = any(
            isinstance(value, str) and value.lstrip("+-$")[:1] not in "0123456789"
            for value in values
        )
        gaps = [" " * (width - _width(cell)) for cell in cells]
        padded.append(
            [cell + gap if is_text else gap + cell for cell, gap in zip(cells, gaps, strict=True)]
        )
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    print_text("\n".join(lines if title is None else [title, *lines]))


def _format(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return "-"
        return f"{value:.0f}" if 1e5 <= math.fabs(value) < 1e12 else f"{value + 0.0:.6g}"
    if value is None:
        return "-"
    return "".join(character if character.isprintable() else " " for character in str(value))


def _width(text: str) -> int:
    """Columns on a terminal, where a Chinese character takes two."""
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def to_json(report: Any) -> str:
    """Strict JSON, in which NaN and the infinities are null."""
    return json.dumps(_jsonable(report), indent=2, allow_nan=False)


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(report: Any) -> None:
    print(to_json(report))


def write_result(
    path: str | os.PathLike[str], columns: Mapping[str, Iterable[Any]], report: Any
) -> None:
    """Write the report to a .json file, and the columns to any other."""
    if Path(path).suffix.lower() != ".json":
        write_table(path, columns)
        return
    with atomic_path(path) as temporary:
        temporary.write_text(to_json(report) + "\n", encoding="utf-8")


@contextlib.contextmanager
def figure(
    path: str | os.PathLike[str],
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (8, 5),
    **subplots: Any,
) -> Iterator[tuple[Any, Any]]:
    """A figure and its 2-D array of axes, saved when the block ends well."""
    import matplotlib
    from matplotlib.figure import Figure

    # Labels are the user's names, in which '$' is a currency and not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing, drawing.subplots(rows, columns, squeeze=False, **subplots)
        _write_powers_plainly(drawing)
        _find_fonts(drawing, path)
        _slant_crowded_labels(drawing)
        with atomic_path(path) as temporary:
            drawing.savefig(temporary, dpi=120, format=Path(path).suffix[1:].lower())


def _find_fonts(drawing: Any, path: str | os.PathLike[str]) -> None:
    """Add installed fonts for the characters that the usual one lacks, or warn of boxes."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    for axes in drawing.axes:  # the labels of ticks are made on demand
        axes.get_xticklabels(), axes.get_yticklabels()
    texts = [text for text in drawing.findobj(Text) if not text.get_text().isascii()]
    lacking = {ord(c) for text in texts for c in text.get_text() if c.isprintable()}
    usual = font_manager.findfont(font_manager.FontProperties())
    lacking -= font_manager.get_font(usual).get_charmap().keys()
    families = []
    for font in font_manager.fontManager.ttflist:
        # The last resort draws a box for everything.
        if lacking and font.style == "normal" and "Last Resort" not in font.name:
            with contextlib.suppress(OSError, RuntimeError):
                if found := lacking & font_manager.get_font(font.fname).get_charmap().keys():
                    families.append(font.name)
                    lacking -= found
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lacking:
        warnings.warn(
            f"{os.fspath(path)}: no installed font has {''.join(map(chr, sorted(lacking)[:8]))}, "
            "so the plot shows boxes; install one that does, such as Noto Sans CJK",
            stacklevel=2,
        )


def _slant_crowded_labels(drawing: Any) -> None:
    drawing.draw_without_rendering()
    for axes in drawing.axes:
        labels = [label for label in axes.get_xticklabels() if label.get_text()]
        boxes = [label.get_window_extent().padded(3) for label in labels]
        if any(left.overlaps(right) for left, right in itertools.pairwise(boxes)):
            for label in (label for label in labels if not label.get_rotation()):
                label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def _write_powers_plainly(drawing: Any) -> None:
    """The usual labels of a logarithmic axis are formulas, which are turned off."""
    from matplotlib.ticker import LogFormatter

    for axes in drawing.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() in ("log", "symlog"):
                axis.set_major_formatter("{x:.4g}")
            if axis.get_scale() == "log":
                axis.set_minor_formatter(LogFormatter())
