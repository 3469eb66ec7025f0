"""`tariff quote`: a file of policies, as it was written, with a rate for each."""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd

from tariff.cli import display
from tariff.cli.messages import collecting_warnings, naming
from tariff.errors import DataError, counted
from tariff.factors import Levels
from tariff.portfolio.reading import ReadOptions, Table, open_table
from tariff.rating import Tariff
from tariff.rating.tables import LevelTable
from tariff.rating.writing import FORMULA, csv_text, write_csv


def run_quote(
    source: Path, policies: Path, out: Path | None, unseen: str, options: ReadOptions
) -> None:
    if out and out.resolve() in (source.resolve(), policies.resolve()):
        raise DataError(
            f"{out} is an input, and the quotes would replace it. Choose another --out."
        )
    with collecting_warnings() as warned, display.progress() as step:
        step(f"Quoting {policies.name}")
        tariff = Tariff.load(source)
        file = open_table(policies, options)
        if "rate" in file.names:
            raise DataError(f"{policies.name} has a column 'rate' already. Rename or remove it.")
        rows = file.frame(text=file.names, line_numbers=True)
        with naming(policies.name):
            rows["rate"] = tariff.predict(_factor_columns(tariff, file, rows), unseen=unseen)
        if out:
            write_csv(rows, out, FORMULA)
    if out:
        display.paragraph(f"Quoted {counted(len(rows), 'row')} to {out}.")
    else:
        sys.stdout.buffer.write(csv_text(rows, FORMULA).encode())
        sys.stdout.flush()
    display.show_warnings(warned)


def _factor_columns(tariff: Tariff, file: Table, text: pd.DataFrame) -> pd.DataFrame:
    """A level that the tariff knows is taken as written, or 1.10 alone would read as 1.1."""
    columns = {}
    for table in tariff._tables:
        name = file.find(table.term.column)
        known = pd.Series(False, text.index)
        if isinstance(table, LevelTable) and isinstance(table.term, Levels):
            known[:] = pd.notna(table.quote(text[name]))
        values = text[name] if known.all() else file.frame([name], line_numbers=True)[name]
        if known.any() and not known.all():
            values = values.astype(object).mask(known, text[name])
        columns[table.term.column] = values
    return pd.DataFrame(columns, index=text.index)
