"""Files that appear whole or not at all, and CSV in which text stays text."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from tariff.errors import DataError
from tariff.portfolio.sql import quoted

StrPath = str | os.PathLike[str]

# Written for both Python's and Arrow's regular expressions.
FORMULA = r"^'*[=+\-@\t\r]"
NUMBER = r"^[+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
# A spreadsheet turns 1-5 and 3/12 into dates, but not 17-20.
_MONTH = "(?:0?[1-9]|1[0-2])"
_FORMULA_OR_DATE = rf"{FORMULA}|^'*(?:{_MONTH}[-/]\d{{1,4}}|\d{{1,4}}[-/]{_MONTH})$"
_FORMS = {".json": "JSON", ".csv": "CSV", ".xlsx": "a workbook", ".html": "HTML", ".sql": "SQL"}
_OTHER_ENDINGS = (".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".gz", ".zip", ".pdf", ".docx")


def check_ending(path: StrPath, ending: str) -> None:
    """Refuse a name that promises another form than `ending`. An unknown one promises nothing."""
    named = Path(path)
    if (found := named.suffix.lower()) != ending and found in (*_FORMS, *_OTHER_ENDINGS):
        raise DataError(
            f"This is written as {_FORMS[ending]}, and would not open as a {found} file. "
            f"Name it {named.stem.removesuffix(ending)}{ending}."
        )


@contextmanager
def replacing(path: StrPath, ending: str) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` if all goes well."""
    check_ending(path, ending)
    target = Path(path).resolve()
    if target.is_dir():
        raise DataError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
    temporary = target.with_name(f".{secrets.token_hex(6)}{''.join(target.suffixes[-2:])}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def guarded(text: pd.Series, risk: str = _FORMULA_OR_DATE) -> pd.Series:
    """Text with an apostrophe before whatever a spreadsheet would make a formula or a date.

    >>> guarded(pd.Series(["=1+1", "1-5", "-3", "17-20"])).tolist()
    ["'=1+1", "'1-5", '-3', '17-20']
    """
    if isinstance(text.dtype, pd.CategoricalDtype):
        return text.cat.rename_categories(guarded(text.cat.categories.to_series(), risk).tolist())
    text = text.astype("string")
    at_risk = text.str.contains(risk, na=False)
    return (
        text.mask(at_risk & ~text.str.contains(NUMBER, na=False), "'" + text)
        if at_risk.any()
        else text
    )


def unguarded(text: pd.Series) -> pd.Series:
    """The text that `guarded` was given."""
    rest = text.str[1:]
    return text.mask((guarded(rest) == text).fillna(False), rest)


def write_csv(frame: pd.DataFrame, path: StrPath, risk: str = _FORMULA_OR_DATE) -> None:
    """Write a table in full precision, for people and programs alike."""
    safe = frame.apply(lambda each: guarded(each, risk) if each.dtype.kind in "OU" else each)
    header = guarded(frame.columns.to_series(), risk).tolist()
    content = safe.to_csv(index=False, header=header, lineterminator="\n")
    with replacing(path, ".csv") as temporary:
        # Excel reads UTF-8 as such only after a byte-order mark, which plain ASCII can do without.
        temporary.write_bytes(content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def copy_to_csv(database: Any, relation: Any, names: Mapping[str, str], path: StrPath) -> int:
    """Stream columns of a DuckDB relation to a CSV, under these names. Returns the rows written."""
    formula, number = quoted(FORMULA, "'"), quoted(NUMBER, "'")
    types = dict(zip(relation.columns, map(str, relation.types), strict=True))
    columns = []
    for column, name in zip(names, guarded(pd.Series(list(names.values())), FORMULA), strict=True):
        at_risk = f"regexp_matches({column}, {formula}) AND NOT regexp_matches({column}, {number})"
        safe = (
            f"if({at_risk}, chr(39) || {column}, {column})"
            if types[column] == "VARCHAR"
            else column
        )
        columns.append(f"{safe} AS {quoted(name)}")
    relation.project(", ".join(columns)).create_view("quotes")
    with replacing(path, ".csv") as temporary:
        file = quoted(str(temporary), "'")
        return int(database.execute(f"COPY quotes TO {file} (FORMAT csv, HEADER)").fetchall()[0][0])
