"""The files of a spec, read and joined, with its column names as the files spell them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tariff.cli.spec import Spec, read_options
from tariff.errors import DataError, listed
from tariff.factors import Bands
from tariff.portfolio.choosing import Factor, column_of
from tariff.portfolio.claims import join_claims
from tariff.portfolio.reading import open_table


@dataclass(frozen=True)
class Inputs:
    """A table, its factors, and the names of its outcome columns."""

    table: Any
    factors: list[Factor]
    exposure: str
    claims: str | None
    amount: str | None


def load_inputs(spec: Spec) -> Inputs:
    assert spec.policies and spec.exposure
    options = read_options(vars(spec))
    policies = open_table(spec.policies, options)
    factors = _factors(spec, policies.find)
    if not factors:
        raise DataError(
            "Name the rating factors with --factors A,B,... or --bands COL=EDGE,... "
            f"The columns are {listed(policies.names, most=20)}."
        )
    exposure = policies.find(spec.exposure)
    claims = spec.claims and policies.find(spec.claims)
    joined_on = policies.find(spec.key) if spec.key else spec.amount and policies.find(spec.amount)
    wanted = [*map(column_of, factors), exposure, claims, joined_on]
    table = policies.frame(list(dict.fromkeys(filter(None, wanted))), line_numbers=True)
    if not (spec.claims_file and spec.key and joined_on):
        return Inputs(table, factors, exposure, claims, joined_on)

    file = open_table(spec.claims_file, replace(options, sheet=spec.claims_sheet, header_line=None))
    key, amount = file.find(spec.key), spec.amount and file.find(spec.amount)
    rows = file.frame(list(dict.fromkeys(filter(None, [key, amount]))), line_numbers=True)
    count = claims or _unused("claims", [*table.columns, amount])
    table = join_claims(
        table,
        rows.rename(columns={key: joined_on}),
        key=joined_on,
        amount=amount,
        count=count,
        invalid=spec.invalid,
    )
    return Inputs(table, factors, exposure, count, amount)


def _factors(spec: Spec, find: Callable[[str], str]) -> list[Factor]:
    """A column that is both listed and banded is banded, in its place in the list."""
    bands = {find(name): edges for name, edges in spec.bands.items()}
    columns = dict.fromkeys([*map(find, spec.factors), *bands])
    return [Bands(column, bands[column]) if column in bands else column for column in columns]


def _unused(name: str, taken: list[Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
