"""The files of a spec, read and joined, with its column names as the files spell them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from tariff.cli.columns import is_numeric, review_factors
from tariff.cli.dated import check_window, with_exposure
from tariff.cli.messages import naming
from tariff.cli.spec import Spec, read_options
from tariff.cli.spec_terms import Find, columns_of
from tariff.errors import DataError, listed
from tariff.experience.window import claims_until
from tariff.factors import Fixed, Levels, Linear
from tariff.factors.derived import column_of, inputs_of
from tariff.models.frequency_severity import without_fixed_values
from tariff.portfolio.choosing import Factor
from tariff.portfolio.claims import join_claims, shared_codes
from tariff.portfolio.engines.claims import join_streamed
from tariff.portfolio.engines.files import StreamedFile, is_large, streaming
from tariff.portfolio.frames import measure
from tariff.portfolio.reading import ReadOptions, Table, open_table
from tariff.portfolio.sql import quoted


@dataclass(frozen=True)
class Inputs:
    """A table, its shared factors, each part's `own`, and the names of its outcome columns."""

    table: Any
    factors: list[Factor]
    own: dict[str, list[Factor]]
    exposure: str
    claims: str | None
    amount: str | None
    group: str | None
    checked: list[str]
    # For --claim-sizes: the amounts in the claims file that belong to a policy with exposure.
    claim_amounts: Any = None


@contextmanager
def opened(path: Path, options: ReadOptions, stream: bool | None) -> Iterator[Table | StreamedFile]:
    """The file in memory, or streamed if that is asked for or, by default, if it is large."""
    if is_large(path, options) if stream is None else stream:
        with streaming(path, options) as file:
            yield file
    else:
        yield open_table(path, options)


def load_inputs(spec: Spec, policies: Table | StreamedFile) -> Inputs:
    inputs = _joined(spec, policies)
    if spec.start and isinstance(policies, Table):
        check_window(spec, policies, inputs.table, inputs.claims or inputs.amount or "")
    return inputs


def _joined(spec: Spec, policies: Table | StreamedFile) -> Inputs:
    # Which names of a formula are numbers shows only once their columns are read.
    factors = list(chain(*_factors(spec, policies.find, lambda name: False).values()))
    if not factors:
        raise DataError(
            "Name the rating factors with --factors A,B,... or --bands COL=EDGE,... "
            f"The columns are {listed(policies.names, most=20)}."
        )
    exposure = policies.find(spec.exposure) if spec.exposure else ""
    claims = spec.claims and policies.find(spec.claims)
    key = spec.key and policies.find(spec.key)
    group = spec.holdout_group and policies.find(spec.holdout_group)
    amount = None if spec.claims_file else spec.amount and policies.find(spec.amount)
    outcomes = [name for name in (exposure, claims, amount) if name]
    wanted = list(dict.fromkeys([*columns_of(factors), *outcomes, *filter(None, [key, group])]))
    checked = list(dict.fromkeys(map(policies.find, spec.actual_vs_expected or [])))
    wanted += [name for name in checked if name not in wanted]
    if isinstance(policies, Table):
        table, join = policies.frame(wanted, line_numbers=True), join_claims
        if spec.start:
            table, exposure = with_exposure(spec, policies, table), "exposure"
        lists = _factors(spec, policies.find, lambda name: is_numeric(table[name], policies.source))
        review_factors(table, list(chain(*lists.values())), policies.source)
    else:
        table = policies.rows(wanted, numbered=bool(key))
        values = cache(partial(policies.distinct_values, table))
        lists = _factors(
            spec, policies.find, lambda name: is_numeric(values(name), policies.source)
        )
        table, curves = _typed(policies, table, list(chain(*lists.values())), outcomes)
        lists = {name: [curves.get(f, f) for f in each] for name, each in lists.items()}
        join = partial(join_streamed, policies)
    factors = lists.pop("")
    if not (spec.claims_file and spec.key and key):
        return Inputs(table, factors, lists, exposure, claims, amount, group, checked)

    options = read_options(vars(spec))
    options = replace(options, sheet=spec.claims_sheet, header_line=spec.claims_header_line)
    try:
        file = open_table(spec.claims_file, options)
        own_key, amount = (
            file.find(spec.claims_key or spec.key),
            spec.amount and file.find(spec.amount),
        )
        occurred = spec.occurred and file.find(spec.occurred)
        rows = file.frame([own_key, *filter(None, [amount, occurred])], line_numbers=True)
    except DataError as error:
        raise DataError(re.sub(r"\b(sheet|header_line)=", r"claims_\1=", str(error))) from None
    if occurred:
        with naming(file.source):
            rows = claims_until(rows, occurred, spec.until)
    rows = rows.rename(columns={own_key: key})
    count = claims or _unused("claims", [*wanted, amount])
    table = join(
        table, rows, key=key, amount=amount, count=count, cap=spec.cap, invalid=spec.invalid
    )
    amounts = None
    if spec.claim_sizes and amount:
        is_kept = _is_insured(rows[key], policies, table, key, count, exposure)
        amounts = measure(rows, amount, "amount")[is_kept]
    return Inputs(table, factors, lists, exposure, count, amount, group, checked, amounts)


def _is_insured(
    keys: Any, file: Table | StreamedFile, joined: Any, key: str, count: str, exposure: str
) -> np.ndarray:
    """For each of the claims' `keys`, whether the join kept a policy for it that has exposure."""
    if isinstance(file, Table):
        owners = joined[key][(joined[count] > 0) & (measure(joined, exposure, "exposure") > 0)]
    else:
        has_exposure = f"try_cast({quoted(exposure)} AS DOUBLE) > 0"
        insured = joined.filter(f"{quoted(count)} > 0 AND {has_exposure}")
        owners = file.distinct_values(insured, key)
    owner_codes, claim_codes, _ = shared_codes(owners, keys)
    return np.isin(claim_codes, owner_codes)


def _factors(spec: Spec, find: Find, has_slope: Callable[[str], bool]) -> dict[str, list[Factor]]:
    """The shared factors under "", and those of both parts if either has its own."""
    shared = spec.chosen(find, has_slope)
    if not spec.parts:
        return {"": shared}
    frequency, severity = (
        part.chosen(find, has_slope, spec) if part else shared
        for part in (spec.frequency, spec.severity)
    )
    used = {*map(column_of, [*frequency, *severity])}
    if unused := [name for name in map(column_of, shared) if name not in used]:
        raise DataError(
            f"Neither [frequency] nor [severity] uses {listed(map(repr, unused))}. "
            "List it in one of them, or take it out of the spec."
        )
    # Shared fixed relativities are those of the product, so only one part may carry them.
    held: dict[Factor, Any] = {
        term: without_fixed_values([term])
        for term in shared
        if isinstance(term, Fixed) and term in frequency
    }
    severity = [each for factor in severity for each in held.get(factor, [factor])]
    return {"": shared, "frequency": frequency, "severity": severity}


def _typed(
    file: StreamedFile, rows: Any, factors: list[Factor], outcomes: list[str]
) -> tuple[Any, dict[Factor, Factor]]:
    """Streamed text has no types, so the bare names that mean a slope are found here."""
    inputs = [each for factor in factors for each in inputs_of(factor)]
    by_level = columns_of([each for each in inputs if isinstance(each, str | Levels)])
    rows = file.without_totals(rows, outcomes[0], by_level)
    for name in [*outcomes, *(name for name in columns_of(inputs) if name not in by_level)]:
        rows = file.as_numbers(rows, name)
    curves: dict[Factor, Factor] = {}
    for name in by_level:
        rows, holds_levels = file.as_levels(rows, name)
        curves |= {} if holds_levels else {name: Linear(name)}
    return rows, curves


def _unused(name: str, taken: list[Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
