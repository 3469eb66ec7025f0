"""The JSON file of a tariff. It is data only, and is read strictly: a doubt is an error."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tariff.errors import DataError, listed
from tariff.factors import Bands, Levels, Linear
from tariff.rating.tables import Curve, LevelTable, Table, finite
from tariff.rating.writing import StrPath, replacing

FORMAT_VERSION = 1
_LARGEST_FILE = 2**28
_TABLE_KEYS = {"column", "kind", "base", "relativities"}
_CURVE_KEYS = {"column", "kind", "slope", "origin"}
_KEYS = {
    "levels": _TABLE_KEYS,
    "bands": _TABLE_KEYS | {"edges"},
    "linear": _CURVE_KEYS,
    "log": _CURVE_KEYS,
}


def save(base_rate: float, tables: Sequence[Table], path: StrPath) -> None:
    document = {
        "format_version": FORMAT_VERSION,
        "kind": "tariff",
        "base_rate": base_rate,
        "factors": [_describe(table) for table in tables],
    }
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def load(path: StrPath) -> tuple[float, list[Table]]:
    document = _parse(Path(path))
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is int and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade to a later release to open it."
        )
    try:
        _require(document, {"format_version", "kind", "base_rate", "factors"}, "The file")
        if type(version) is not int or version < 1 or document["kind"] != "tariff":
            raise DataError(f"Its kind is {document['kind']!r} and its version {version!r}.")
        tables = [_table(entry) for entry in _typed(document, "factors", list)]
        return finite(document["base_rate"], "The base rate", least=0), tables
    except DataError as error:
        raise DataError(f"{path} is not a valid tariff. {error}") from None


def _describe(table: Table) -> dict[str, Any]:
    entry: dict[str, Any] = {"column": table.term.column, "kind": table.term.kind}
    if isinstance(table, Curve):
        return entry | {"slope": table.slope, "origin": table.origin}
    if isinstance(table.term, Bands):
        entry["edges"] = [edge if math.isfinite(edge) else None for edge in table.term.edges]
    relativities = dict(zip(table.levels, table.relativities, strict=True))
    return entry | {"base": table.base, "relativities": relativities}


def _parse(path: Path) -> Any:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError(f"it is larger than {_LARGEST_FILE >> 20} MB")
        return json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is not a saved tariff, or it is damaged: {error}. "
            "Give the JSON file that a fit wrote, or save it again."
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} is given twice")
        entries[key] = value
    return entries


def _table(entry: Any) -> Table:
    kind = entry.get("kind") if isinstance(entry, dict) else None
    if not isinstance(kind, str) or kind not in _KEYS:
        raise DataError(f"A factor's kind must be one of {listed(_KEYS)}, not {kind!r}.")
    _require(entry, _KEYS[kind], f"The factor {entry.get('column')!r}")
    column = _typed(entry, "column", str)
    if kind in ("linear", "log"):
        return Curve(Linear(column, log=kind == "log"), entry["slope"], entry["origin"])
    edges = [
        -math.inf if edge is None else finite(edge, f"An edge of {column!r}")
        for edge in (_typed(entry, "edges", list) if kind == "bands" else [])
    ]
    relativities = _typed(entry, "relativities", dict)
    return LevelTable(
        Bands(column, edges) if kind == "bands" else Levels(column),
        tuple(relativities),
        tuple(relativities.values()),
        entry["base"],
    )


def _require(entry: Any, keys: set[str], what: str) -> None:
    found = set(entry) if isinstance(entry, dict) else set()
    if lacking := sorted(keys - found):
        raise DataError(f"{what} lacks {listed(map(repr, lacking))}.")
    if unknown := sorted(found - keys):
        raise DataError(f"{what} has the unknown key {unknown[0]!r}.")


def _typed(entry: dict[str, Any], key: str, expected: type) -> Any:
    if not isinstance(entry[key], expected):
        raise DataError(f"{key!r} must be a {expected.__name__}, not {entry[key]!r}.")
    return entry[key]
