"""Running a plant command on a scratch copy of its example files."""

import re
import shlex
import shutil
from pathlib import Path

from qcore.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def runner(capsys):
    """`run(command, status)` gives what was printed: the error for status 2, else the output."""

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        captured = capsys.readouterr()
        if status == 2:
            assert not captured.out and captured.err.count("\n") == 1
            return captured.err
        assert not captured.err
        return captured.out

    return run


def copy_examples(name, folder):
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), encoding="utf-8")


def _as_workbook(path, text):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Plant data"])
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append(
            [None, *(float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in cells)]
        )
    book.save(path)


def _resaver(encoding, change):
    return lambda path, text: Path(path).write_bytes(change(text).encode(encoding))


SAVERS = {
    "German Excel": _resaver(
        "cp1252",
        lambda text: "Werk Süd\r\n\r\n" + _decimal_commas(text).replace("\n", "\r\n;;\r\n"),
    ),
    "Unicode text": _resaver("utf-16", lambda text: text.replace(",", "\t")),
    "Chinese title": _resaver("gbk", lambda text: "装置测量数据\n" + text),
    "marked, capitals": _resaver(
        "utf-8-sig", lambda text: text[: text.index("\n")].upper() + text[text.index("\n") :]
    ),
    "workbook": _as_workbook,
}
"""Each takes a path and a clean CSV text, and saves the table as some people do."""


def _decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
