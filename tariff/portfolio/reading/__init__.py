"""Files to rows: delimited text, workbooks and Parquet, as people save them."""

from ._column import MISSING_WORDS, PADDING
from ._names import match_name
from ._options import ReadOptions
from ._streaming import CsvLayout, plain_csv, read_values
from ._table import Table, open_table, read_table, sheet_cells
from ._totals import is_totals_label
from ._unpacking import is_gzip, is_parquet

__all__ = [
    "MISSING_WORDS",
    "PADDING",
    "CsvLayout",
    "ReadOptions",
    "Table",
    "is_gzip",
    "is_parquet",
    "is_totals_label",
    "match_name",
    "open_table",
    "plain_csv",
    "read_table",
    "read_values",
    "sheet_cells",
]
