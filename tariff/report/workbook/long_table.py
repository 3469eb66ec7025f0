"""A long table put into a finished workbook, a column at a time.

XlsxWriter takes a call per cell, which for the classes of a real book is longer than the whole fit.
This rests on the file format, ECMA-376, and not on how XlsxWriter names or spells its parts.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.dom import minidom
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_rowcol_to_cell

_ROWS_AT_ONCE = 20_000
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def copy_with_rows(source: Path, target: Path, sheet: str, table: pd.DataFrame) -> None:
    """Copy a workbook, with the table in the place and the styles of the last row of a sheet."""
    with (
        zipfile.ZipFile(source) as old,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as new,
    ):
        part = _part_of(old, sheet)
        for name in old.namelist():
            with new.open(name, "w") as file:
                content = old.read(name)
                file.writelines(_sheet(content, table) if name == part else [content])


def _part_of(book: zipfile.ZipFile, sheet: str) -> str:
    """The member of the archive that holds a sheet."""

    def find(part: str, tag: str, key: str, value: str) -> minidom.Element:
        elements = minidom.parseString(book.read(part)).getElementsByTagName(tag)
        return next(each for each in elements if each.getAttribute(key) == value)

    link = find("xl/workbook.xml", "sheet", "name", sheet).getAttribute("r:id")
    target = find("xl/_rels/workbook.xml.rels", "Relationship", "Id", link).getAttribute("Target")
    return posixpath.join("/xl", target).removeprefix("/")


def _sheet(xml: bytes, table: pd.DataFrame) -> Iterator[bytes]:
    document = minidom.parseString(xml)
    (data,) = document.getElementsByTagName("sheetData")
    model = data.getElementsByTagName("row")[-1]
    first = int(model.getAttribute("r"))
    styles = [cell.getAttribute("s") or "0" for cell in model.getElementsByTagName("c")]
    corner = xl_rowcol_to_cell(first + len(table) - 2, len(styles) - 1)
    for dimension in document.getElementsByTagName("dimension"):
        dimension.setAttribute("ref", f"A1:{corner}")
    data.replaceChild(document.createComment("rows"), model)
    before, after = document.toxml("UTF-8", standalone=True).split(b"<!--rows-->")
    yield before
    for at in range(0, len(table), _ROWS_AT_ONCE):
        yield _rows(table.iloc[at : at + _ROWS_AT_ONCE], first + at, styles)
    yield after


def _rows(table: pd.DataFrame, first: int, styles: Sequence[str]) -> bytes:
    numbers = pa.array(np.arange(first, first + len(table))).cast(pa.string())
    cells = [
        _cells(values, style) for (_, values), style in zip(table.items(), styles, strict=True)
    ]
    rows = pc.binary_join_element_wise('<row r="', numbers, '">', *cells, "</row>", "")
    return "".join(rows.to_pylist()).encode()


def _cells(values: pd.Series, style: str) -> pa.Array:
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(float, na_value=np.nan)
        digits = pa.array(numbers, mask=~np.isfinite(numbers)).cast(pa.string())
        cells = pc.binary_join_element_wise(f'<c s="{style}"><v>', digits, "</v></c>", "")
        return cells.fill_null("<c/>")
    codes, distinct = pd.factorize(values)
    texts = [_text_cell(str(text), style) for text in distinct]
    return pa.array([*texts, "<c/>"]).take(codes % (len(texts) + 1))


def _text_cell(text: str, style: str) -> str:
    safe = escape(_UNSAFE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    padded = ' xml:space="preserve"' * (text != text.strip())
    return f'<c s="{style}" t="inlineStr"><is><t{padded}>{safe}</t></is></c>' if text else "<c/>"
