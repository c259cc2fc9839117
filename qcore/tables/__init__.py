"""Tables as people save them: CSV, TSV, whitespace-separated text and xlsx."""

from qcore.spelling import did_you_mean, loose, match_name
from qcore.tables.decoding import read_text
from qcore.tables.problems import InputError, InputWarning
from qcore.tables.reading import TableFormat, TableSource, read_table
from qcore.tables.table import Table
from qcore.tables.writing import atomic_path, write_table

__all__ = [
    "InputError",
    "InputWarning",
    "Table",
    "TableFormat",
    "TableSource",
    "atomic_path",
    "did_you_mean",
    "loose",
    "match_name",
    "read_table",
    "read_text",
    "write_table",
]
