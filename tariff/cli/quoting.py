"""`tariff quote`: a file of policies, as it was written, with a rate for each."""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tariff.cli import display
from tariff.cli.inputs import opened
from tariff.cli.messages import collecting_warnings, naming
from tariff.errors import DataError, counted, listed
from tariff.factors import Levels
from tariff.portfolio.engines.files import StreamedFile
from tariff.portfolio.reading import ReadOptions, Table
from tariff.portfolio.sql import quoted
from tariff.premium.gross import GrossPremium, load_any
from tariff.rating import Tariff
from tariff.rating.tables import LevelTable
from tariff.rating.writing import FORMULA, copy_to_csv, write_csv

Quoter = Tariff | GrossPremium


def run_quote(
    source: Path,
    policies: Path,
    out: Path | None,
    unseen: str,
    options: ReadOptions,
    stream: bool | None,
    exposure: str | None = None,
) -> None:
    check_csv(out, "quotes", [source, policies])
    with collecting_warnings() as warned, tempfile.TemporaryDirectory() as scratch:
        target = out or Path(scratch, "quotes.csv")
        with display.progress() as step:
            step(f"Quoting {policies.name}")
            tariff = open_tariff(source, load_any)
            with opened(policies, options, stream) as file, naming(policies.name):
                for name in {"rate", *["total"] * bool(exposure)} & set(map(str.lower, file.names)):
                    raise DataError(f"{policies.name} has a column {name!r} already. Rename it.")
                exposure = exposure and file.find(exposure)
                if isinstance(file, Table):
                    count = _quote_in_memory(tariff, file, exposure, unseen, target)
                else:
                    count = _quote_streamed(tariff, file, exposure, unseen, target)
        if out:
            display.paragraph(f"Quoted {counted(count, 'row')} to {out}.")
        else:
            with target.open("rb") as quotes:
                shutil.copyfileobj(quotes, sys.stdout.buffer)
            sys.stdout.flush()
    display.show_warnings(warned)


def check_csv(out: Path | None, what: str, inputs: list[Path]) -> None:
    """Refuse, before any work is done, a file that the rows must not be written to."""
    if out and out.resolve() in [path.resolve() for path in inputs]:
        raise DataError(
            f"{out} is an input, and the {what} would replace it. Choose another --out."
        )
    if out and out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".zip", ".json"):
        raise DataError(f"The {what} are written as CSV, so name the file {out.stem}.csv.")


def open_tariff(path: Path, load: Callable[[Path], Any] = Tariff.load) -> Any:
    """A saved tariff, or a table of relativities in CSV or a workbook."""
    if path.is_dir() and (found := sorted(each.name for each in path.glob("*.json"))):
        raise DataError(f"{path} is a folder. Name one of its tariffs: {listed(found)}.")
    is_saved = path.suffix.lower() == ".json"
    with suppress(OSError), path.open("rb") as file:
        is_saved |= file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    if is_saved:
        return load(path)
    try:
        return Tariff.read(path)
    except DataError as error:
        # The flags of a command describe its policies, so they are no remedy here.
        if re.search(r'\b(sheet|encoding|separator|decimal|header_line)=["\d]', str(error)):
            remedy = "These options apply to the policies only, so save the tariff as a workbook."
            raise DataError(f"{error}\n{remedy}") from None
        raise


def _levels_by_column(tariff: Quoter) -> dict[str, LevelTable | None]:
    """Each column that the tariff reads, with a table of its levels if it has any."""
    columns: dict[str, LevelTable | None] = {}
    for table in tariff._tables:
        for column, each in zip(table.columns, table.inputs, strict=True):
            columns.setdefault(column, None)
            if isinstance(each, LevelTable) and isinstance(each.term, Levels):
                columns[column] = columns[column] or each
    return columns


def _quote_in_memory(
    tariff: Quoter, file: Table, exposure: str | None, unseen: str, target: Path
) -> int:
    rows = file.frame(text=file.names, line_numbers=True)
    factors = factor_columns(tariff, file, rows)
    rows["rate"] = tariff.predict(factors, unseen=unseen)
    if exposure:
        volume = file.frame([exposure], line_numbers=True)[exposure]
        rows["total"] = tariff.predict(factors, exposure=volume, unseen=unseen)
    write_csv(rows, target, FORMULA)
    return len(rows)


def _quote_streamed(
    tariff: Quoter, file: StreamedFile, exposure: str | None, unseen: str, target: Path
) -> int:
    # The columns travel on as written, under other names, beside those that are rated.
    written = {f"__tariff_{i}": name for i, name in enumerate(file.names)}
    rows = file.rows(file.names)
    rows = rows.project(
        ", ".join(["*", *(f"{quoted(n)} AS {alias}" for alias, n in written.items())])
    )
    spelling = {}
    for column, table in _levels_by_column(tariff).items():
        name = spelling[column] = file.find(column)
        if table:
            rows, _ = file.as_levels(rows, name, set(table.levels))
        else:
            rows = file.as_numbers(rows, name)
    if exposure and exposure not in spelling.values():
        rows = file.as_numbers(rows, exposure)
    spelling |= {"__exposure": exposure} if exposure else {}
    columns = [f"{quoted(name)} AS {quoted(column)}" for column, name in spelling.items()]
    columns += [name for name in rows.columns if name.startswith("__tariff_")]
    rated = tariff.predict(
        rows.project(", ".join(columns)), exposure=exposure and "__exposure", unseen=unseen
    )
    added = {name: name for name in ["rate", *["total"] * bool(exposure)]}
    return copy_to_csv(file.database, rated, written | added, target)


def factor_columns(tariff: Quoter, file: Table, text: pd.DataFrame) -> pd.DataFrame:
    """A level that the tariff knows is taken as written, or 1.10 alone would read as 1.1."""
    columns = {}
    for column, table in _levels_by_column(tariff).items():
        name = file.find(column)
        known = pd.Series(False, text.index)
        if table:
            known[:] = pd.notna(table.quote(text[name]))
        values = text[name] if known.all() else file.frame([name], line_numbers=True)[name]
        if known.any() and not known.all():
            values = values.astype(object).mask(known, text[name])
        columns[column] = values
    return pd.DataFrame(columns, index=text.index)
