"""From text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from qcore.tables.cells import Cell, is_number
from qcore.tables.layout import Grid
from qcore.tables.problems import check_size, error_at

WHITESPACE = " "
# In order of preference: a file with semicolons or tabs may well have commas too.
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)

_SAMPLE_LINES = 300
# Neither '#2 diesel' nor a spreadsheet's '#N/A' is a comment, nor a column headed '#'.
_COMMENT = re.compile(r"\s*#+(?![#0-9,;\t]|N/A|[A-Z/0]+[!?])")
_RULE = re.compile(r"\s*(?:```\w*|(?=.*(?:---|===))[-=+|:\s]+)\s*")
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?)')
_CUT_IN_THE_WRONG_PLACE = re.compile(r".*[,;]|.*[0-9][;\t|][-+]?[0-9].*|[-+.0-9eE]+\s+[-+.0-9eE]+")


def split_text(text: str, source: str, delimiter: str | None) -> Grid:
    """Split by `delimiter`, by the one that the file declares, or by the one that fits best."""
    check_size(source, cells=text.count("\n"))
    lines = text.split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = {}
    for index, line in enumerate(lines):
        if "#" in line and (mark := _COMMENT.match(line)):
            comments[index + 1], lines[index] = line[mark.end() :], ""
        elif len(line) < 2000 and line[:1] in "`-=+| " and _RULE.fullmatch(line):
            lines[index] = ""
    delimiter = delimiter or _best_delimiter(lines)
    if delimiter != WHITESPACE:
        check_size(source, cells=text.count(delimiter))

    grid = Grid(source, delimiter)
    for number, cells in _rows(lines, delimiter, source):
        grid.add(number, cells)
    for number, comment in comments.items():
        grid.comments[number] = _split_line(comment, delimiter)
    if delimiter == WHITESPACE:
        _rejoin_spaced_names(grid, lines)
    return grid


def _rows(lines: Sequence[str], delimiter: str, source: str) -> Iterator[tuple[int, list[Cell]]]:
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            yield number, _split_line(line, delimiter)
        return
    # The reader asks for the line after the last only to finish a cell that is still open.
    reader = csv.reader(
        (line + "\n" for line in (*lines, "")), delimiter=delimiter, skipinitialspace=True
    )
    number = 1
    try:
        for cells in reader:
            if reader.line_num > len(lines) and cells:
                raise error_at(source, number, "a quotation mark is opened and never closed")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        cause = "a cell is too long; look for a quotation mark that is never closed"
        raise error_at(source, number, cause) from None


def _split_line(line: str, delimiter: str) -> list[Cell]:
    if delimiter != WHITESPACE:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        return [cell.strip() for cell in cells]
    if '"' in line or "(" in line or "[" in line:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    return list(line.split())


def _best_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that cuts the most lines cleanly into one number of cells."""
    sample = []
    for line in lines:
        if line.strip():
            sample.append(line[:20_000])
            if len(sample) == _SAMPLE_LINES or len(sample) * len(line) > 300_000:
                break

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for line in sample if len(row := _split_line(line, delimiter)) > 1]
        rows = [row for row in rows if not any(map(_is_miscut, row[:20]))]
        if not rows:
            return False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        has_numbers = any(is_number(cell) for row in rows if len(row) == width for cell in row)
        return has_numbers and 4 * count > len(sample), count

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if 4 * merits[best][1] > len(sample) else ";"  # One column: nothing to cut.


def _is_miscut(cell: Cell) -> bool:
    return bool(_CUT_IN_THE_WRONG_PLACE.fullmatch(str(cell)[:100])) and not (
        is_number(cell) and str(cell)[-1] != ","
    )


def _rejoin_spaced_names(grid: Grid, lines: Sequence[str]) -> None:
    """In aligned text, a single space inside a name ('feed rate') does not end its cell."""
    if not grid.rows:
        return
    width = Counter(map(len, grid.rows[:_SAMPLE_LINES])).most_common(1)[0][0]
    for index, row in enumerate(grid.rows):
        if len(row) > width:
            cells = re.split(r"\s{2,}|\t", lines[grid.lines[index] - 1].strip())
            if len(cells) == width:
                grid.rows[index] = list(cells)
