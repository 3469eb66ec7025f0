"""The rows of relativities in a CSV file or a workbook."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from tariff.errors import DataError
from tariff.portfolio.reading import ReadOptions, Table, open_table, sheet_cells
from tariff.rating.edited.rows import NUMBERS, REQUIRED, Row, find_columns, rows_of_frame
from tariff.rating.sheet import BASE_RATE, unquoted
from tariff.rating.workbook.names import BASE_RATE_LABEL, CLASSES, INDEX_HEADER, SUMMARY
from tariff.rating.writing import StrPath, unguarded

Cells = Sequence[Sequence[str]]


def rows_of_file(path: StrPath, options: ReadOptions) -> list[Row]:
    """Of a workbook, the rows of every sheet that has the three columns, unless one is chosen."""
    path, options = Path(path), replace(options, totals="keep")
    if path.suffix.lower() == ".json":
        raise DataError(f"{path} is JSON, not a table of relativities. Open it with Tariff.load.")
    sheets = sheet_cells(path, skip=[CLASSES])
    headers = {name: row for name, cells in (sheets or {}).items() if (row := _header(cells))}
    summary = (sheets or {}).get(SUMMARY, [])
    base_rate = [] if SUMMARY in headers else _base_rate(summary, path.name)
    if options.sheet or not (headers or any(map(_heads_index, summary))):
        return _rows(open_table(path, options), is_sheet=sheets is not None)
    rows = base_rate
    for name, header in headers.items():
        own = replace(options, sheet=name, header_line=options.header_line or header)
        rows += _rows(open_table(path, own), is_sheet=True)
    _check_complete(summary, rows, path.name)
    return rows


def _rows(table: Table, *, is_sheet: bool) -> list[Row]:
    names = find_columns(table.names, table.source)
    numbers = [own for name, own in names.items() if name in NUMBERS]
    words = [own for own in names.values() if own not in numbers]
    written = table.frame(names.values(), text=table.names, line_numbers=True)
    frame = table.frame(names.values(), text=words, line_numbers=True)
    for own in words:
        text = frame[own].astype("string")
        frame[own] = (text if is_sheet else unguarded(text)).map(unquoted, na_action="ignore")
    for own in numbers:
        # +25% is 1.25 to a person and 0.25 to a spreadsheet; NA is not a blank.
        is_change = written[own].astype("string").str.fullmatch(r"\+.*%").fillna(False)
        frame[own] = frame[own].astype(object).mask(is_change | frame[own].isna(), written[own])
    if written[names["relativity"]].astype("string").str.fullmatch(r"\d*,\d+").any():
        _restore_points(frame, names["factor"], names["level"])
    unit = "row" if is_sheet else "line"
    return rows_of_frame(frame, lambda line: f"{unit} {line} of {table.source}")


def _restore_points(frame: pd.DataFrame, factor: str, level: str) -> None:
    """A spreadsheet that saves decimal commas gives them to levels that are numbers too."""
    levels = frame[level].astype("string")
    is_number = levels.str.fullmatch(r"-?\d+(?:,\d+)?|\(missing\)").fillna(False)
    all_numbers = is_number.groupby(frame[factor].fillna("")).transform("all")
    frame[level] = levels.mask(all_numbers, levels.str.replace(",", "."))


def _header(cells: Cells) -> int | None:
    for number, row in enumerate(cells, start=1):
        if set(REQUIRED) <= {cell.strip().casefold() for cell in row}:
            return number
    return None


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]


def _base_rate(summary: Cells, source: str) -> list[Row]:
    for number, row in enumerate(summary, start=1):
        if BASE_RATE_LABEL in row:
            value = [*row, ""][row.index(BASE_RATE_LABEL) + 1].strip()
            return [Row(f"row {number} of {source} (sheet {SUMMARY!r})", BASE_RATE, "", value)]
    return []


def _check_complete(summary: Cells, rows: Sequence[Row], source: str) -> None:
    """A sheet that was deleted, or whose header was changed, must not drop its factor unseen."""
    present, inside = {row.factor for row in rows}, False
    for number, cells in enumerate(map(_filled, summary), start=1):
        if inside and cells and unquoted(cells[0]) not in present:
            raise DataError(
                f"Row {number} of {source} (sheet {SUMMARY!r}) lists the factor {cells[0]!r}, but "
                "no sheet has it under the headings factor, level and relativity. Restore them, "
                "or delete that row too."
            )
        inside = _heads_index(cells) or (inside and bool(cells))


def _heads_index(row: Sequence[str]) -> bool:
    return tuple(_filled(row)[: len(INDEX_HEADER)]) == INDEX_HEADER
