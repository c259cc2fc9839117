"""Tables as people save them: CSV, TSV, whitespace-separated text and xlsx."""

from qcore.apps._names import did_you_mean, match_name
from qcore.apps._tables.decoding import read_text
from qcore.apps._tables.problems import InputError, InputWarning
from qcore.apps._tables.reading import TableFormat, TableSource, read_table
from qcore.apps._tables.table import Table
from qcore.apps._tables.writing import atomic_path, write_table

__all__ = [
    "InputError",
    "InputWarning",
    "Table",
    "TableFormat",
    "TableSource",
    "atomic_path",
    "did_you_mean",
    "match_name",
    "read_table",
    "read_text",
    "write_table",
]
