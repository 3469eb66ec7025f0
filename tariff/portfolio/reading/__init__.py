"""Files to rows: delimited text, workbooks and Parquet, as people save them."""

from ._names import match_name
from ._options import ReadOptions
from ._streaming import CsvLayout, plain_csv
from ._table import Table, open_table, read_table
from ._totals import is_totals_label

__all__ = [
    "CsvLayout",
    "ReadOptions",
    "Table",
    "is_totals_label",
    "match_name",
    "open_table",
    "plain_csv",
    "read_table",
]
