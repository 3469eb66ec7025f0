"""The files of a spec, read and joined, with its column names as the files spell them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tariff.cli.spec import Spec, read_options
from tariff.errors import DataError, listed
from tariff.factors import Bands, Levels, Linear
from tariff.factors.derived import column_of
from tariff.portfolio.choosing import Factor
from tariff.portfolio.claims import join_claims
from tariff.portfolio.engines.claims import join_streamed
from tariff.portfolio.engines.files import StreamedFile, is_large, streaming
from tariff.portfolio.reading import ReadOptions, Table, open_table


@dataclass(frozen=True)
class Inputs:
    """A table, its factors, and the names of its outcome columns."""

    table: Any
    factors: list[Factor]
    exposure: str
    claims: str | None
    amount: str | None
    group: str | None


@contextmanager
def opened(path: Path, options: ReadOptions, stream: bool | None) -> Iterator[Table | StreamedFile]:
    """The file in memory, or streamed if that is asked for or, by default, if it is large."""
    if is_large(path, options) if stream is None else stream:
        with streaming(path, options) as file:
            yield file
    else:
        yield open_table(path, options)


def load_inputs(spec: Spec, policies: Table | StreamedFile) -> Inputs:
    assert spec.exposure
    factors = _factors(spec, policies.find)
    if not factors:
        raise DataError(
            "Name the rating factors with --factors A,B,... or --bands COL=EDGE,... "
            f"The columns are {listed(policies.names, most=20)}."
        )
    exposure = policies.find(spec.exposure)
    claims = spec.claims and policies.find(spec.claims)
    key = spec.key and policies.find(spec.key)
    amount = None if key else spec.amount and policies.find(spec.amount)
    group = spec.holdout_group and policies.find(spec.holdout_group)
    outcomes = [name for name in (exposure, claims, amount) if name]
    wanted = list(dict.fromkeys([*map(column_of, factors), *outcomes, *filter(None, [key, group])]))
    if isinstance(policies, Table):
        table, join = policies.frame(wanted, line_numbers=True), join_claims
    else:
        table = policies.rows(wanted, numbered=bool(key))
        table, factors = _typed(policies, table, factors, outcomes)
        join = partial(join_streamed, policies)
    if not (spec.claims_file and spec.key and key):
        return Inputs(table, factors, exposure, claims, amount, group)

    options = read_options(vars(spec))
    options = replace(options, sheet=spec.claims_sheet, header_line=spec.claims_header_line)
    try:
        file = open_table(spec.claims_file, options)
        own_key, amount = (
            file.find(spec.claims_key or spec.key),
            spec.amount and file.find(spec.amount),
        )
        rows = file.frame([own_key, *filter(None, [amount])], line_numbers=True)
    except DataError as error:
        raise DataError(re.sub(r"\b(sheet|header_line)=", r"claims_\1=", str(error))) from None
    rows = rows.rename(columns={own_key: key})
    count = claims or _unused("claims", [*wanted, amount])
    table = join(table, rows, key=key, amount=amount, count=count, invalid=spec.invalid)
    return Inputs(table, factors, exposure, count, amount, group)


def _typed(
    file: StreamedFile, rows: Any, factors: list[Factor], outcomes: list[str]
) -> tuple[Any, list[Factor]]:
    """Streamed text has no types, so what each bare name means is settled here."""
    by_level = [column_of(factor) for factor in factors if isinstance(factor, str | Levels)]
    rows = file.without_totals(rows, outcomes[0], by_level)
    for name in [*outcomes, *(name for name in map(column_of, factors) if name not in by_level)]:
        rows = file.as_numbers(rows, name)
    curves = []
    for name in by_level:
        rows, holds_levels = file.as_levels(rows, name)
        curves += [] if holds_levels else [name]
    return rows, [Linear(column_of(f)) if f in curves else f for f in factors]


def _factors(spec: Spec, find: Callable[[str], str]) -> list[Factor]:
    """A column that is both listed and banded is banded, in its place in the list."""
    terms: dict[str, Factor] = {name: name for name in map(find, spec.factors)}
    terms |= {name: Levels(name) for name in map(find, spec.levels)}
    terms |= {find(name): Bands(find(name), edges) for name, edges in spec.bands.items()}
    return list(terms.values())


def _unused(name: str, taken: list[Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
