"""The files of a spec, read and joined, with its column names as the files spell them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tariff.cli.columns import is_numeric, review_factors
from tariff.cli.dated import check_window, with_exposure
from tariff.cli.messages import naming, within
from tariff.cli.spec import Spec, read_options
from tariff.cli.spec_factors import Chooser, FactorLists
from tariff.cli.spec_file import dotted
from tariff.cli.spec_terms import Find, columns_of
from tariff.errors import DataError, DataWarning, listed
from tariff.experience.window import claims_until
from tariff.factors import Levels, Linear
from tariff.factors.derived import inputs_of
from tariff.models.base import sources
from tariff.portfolio.choosing import Factor
from tariff.portfolio.claims import EXCESS, join_claims
from tariff.portfolio.engines.claims import join_streamed
from tariff.portfolio.engines.files import StreamedFile, is_large, streaming
from tariff.portfolio.engines.summing import valid_rows
from tariff.portfolio.frames import measure
from tariff.portfolio.keys import shared_codes
from tariff.portfolio.outcomes import ClaimsAndAmounts, Outcomes, SingleRatio
from tariff.portfolio.reading import ReadOptions, Table, open_table
from tariff.portfolio.sql import quoted
from tariff.validation.sample import Sample, read_sample, screens


@dataclass(frozen=True)
class Inputs:
    """The file of policies, the `table` made of it, and the names of that table's columns."""

    file: Any
    table: Any
    factors: FactorLists
    challengers: dict[str, FactorLists]
    invalid: str
    exposure: str | None
    claims: str | None
    amount: str | None
    # For each cap on single claims, the column of what lies above it.
    excess: dict[float, str] = field(default_factory=dict)
    # For --claim-sizes: the amounts in the claims file whose policy the fit keeps.
    claim_amounts: Any = None
    # Whether the exposure counts trials, which the claims cannot outnumber.
    is_share: bool = False

    @property
    def outcome(self) -> str:
        """The column that the whole model predicts."""
        return self.amount or self.claims or ""

    @property
    def outcomes(self) -> Outcomes:
        roles = sources(self.outcome, claims=self.amount and self.claims, exposure=self.exposure)
        if "claims" in roles:
            return ClaimsAndAmounts(roles, (1, 2))
        return SingleRatio(roles, 1, self.is_share)

    @cached_property
    def fitted(self) -> Sample:
        """The rows of the run's fit, which reports those that it leaves out."""
        screened = screens(self.table, chain(*self.factors.values()))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return read_sample(self.table, self.outcomes, self.invalid, screened=screened)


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
    methods = [spec, *(each.method_from(spec) for each in spec.challengers.values())]
    if inputs.exposure and any(method.is_binomial for method in methods):
        _require_trials(inputs.table, inputs.exposure)
    claims = None if spec.is_tweedie else inputs.claims
    return replace(inputs, claims=claims, is_share=spec.is_binomial)


def _require_trials(table: pd.DataFrame, name: str) -> None:
    """Years would pass for trials, and the rows with an event in part of one for invalid."""
    trials = measure(table, name, "exposure")
    if (np.nan_to_num(trials, posinf=0, neginf=0) % 1).any():
        raise DataError(
            f"{name!r} holds fractions, and a binomial model's exposure counts trials. Leave it "
            "out to make each row one trial, or fit a Poisson model to claims over time."
        )


def _joined(spec: Spec, policies: Table | StreamedFile) -> Inputs:
    # Which names of a formula are numbers shows only once their columns are read.
    own, rivals = _all_factors(spec, policies.find, lambda name: False)
    if not any(own.values()):
        raise DataError(
            "Name the rating factors with --factors A,B,... or --bands COL=EDGE,... "
            f"The columns are {listed(policies.names, most=20)}."
        )
    exposure = spec.exposure and policies.find(spec.exposure)
    claims = spec.claims and policies.find(spec.claims)
    key = spec.key and policies.find(spec.key)
    amount = None if spec.claims_file else spec.amount and policies.find(spec.amount)
    outcomes = [name for name in (exposure, claims, amount) if name]
    others = map(policies.find, filter(None, [key, spec.holdout_group, *spec.checked_columns]))
    wanted = list(dict.fromkeys([*columns_of(_flat(own, rivals)), *outcomes, *others]))
    if isinstance(policies, Table):
        table, join = policies.frame(wanted, line_numbers=True), join_claims
        if spec.start:
            table, exposure = with_exposure(spec, policies, table), "exposure"
        own, rivals = _all_factors(
            spec, policies.find, lambda name: is_numeric(table[name], policies.source)
        )
        review_factors(table, _flat(own, rivals), policies.source)
    else:
        table = policies.rows(wanted, numbered=bool(key))
        values = cache(partial(policies.distinct_values, table))
        chooser = Chooser(policies.find, lambda name: is_numeric(values(name), policies.source))
        own = chooser.lists(spec)
        table, curves = _typed(policies, table, list(chain(*own.values())), outcomes)
        own = {name: [curves.get(f, f) for f in each] for name, each in own.items()}
        join = partial(join_streamed, policies)
    inputs = Inputs(policies, table, own, rivals, spec.invalid, exposure, claims, amount)
    if not (spec.claims_file and key):
        return inputs

    rows, amount = _claims(spec, spec.claims_file, key)
    count = claims or _unused("claims", [*wanted, amount])
    join = partial(join, table, rows, key=key, amount=amount, count=count, invalid=spec.invalid)
    table, excess = join(cap=spec.cap), {spec.cap: EXCESS} if spec.cap else {}
    for cap in (each.method_from(spec).cap for each in spec.challengers.values()):
        if cap and cap not in excess:
            excess[cap] = _unused(EXCESS, list(table))
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                table[excess[cap]] = join(cap=cap)[EXCESS]
    joined = replace(inputs, table=table, claims=count, amount=amount, excess=excess)
    if not (spec.claim_sizes and amount and exposure):
        return joined
    with naming(policies.source):
        is_kept = _is_fitted(rows[key], joined, key)
    return replace(joined, claim_amounts=measure(rows, amount, "amount")[is_kept])


def _claims(spec: Spec, path: Path, key: str) -> tuple[pd.DataFrame, str | None]:
    """The claims under the policies' name for the key, and the name of their amount."""
    options = read_options(vars(spec))
    options = replace(options, sheet=spec.claims_sheet, header_line=spec.claims_header_line)
    try:
        file = open_table(path, options)
        own_key = file.find(spec.claims_key or spec.key or key)
        amount = spec.amount and file.find(spec.amount)
        occurred = spec.occurred and file.find(spec.occurred)
        rows = file.frame([own_key, *filter(None, [amount, occurred])], line_numbers=True)
    except DataError as error:
        raise DataError(re.sub(r"\b(sheet|header_line)=", r"claims_\1=", str(error))) from None
    if occurred:
        with naming(file.source):
            rows = claims_until(rows, occurred, spec.until)
    return rows.rename(columns={own_key: key}), amount


def _is_fitted(keys: Any, inputs: Inputs, key: str) -> np.ndarray:
    """For each of the claims' `keys`, whether the fit keeps its policy."""
    assert inputs.claims
    if isinstance(inputs.file, Table):
        owners = inputs.fitted.frame[key][inputs.fitted.totals[0] > 0]
    else:
        factors = [each for factor in _flat(inputs.factors, {}) for each in inputs_of(factor)]
        kept = valid_rows(inputs.table, factors, inputs.outcomes)
        owners = inputs.file.column(kept.filter(f"{quoted(inputs.claims)} > 0"), key)
    owner_codes, claim_codes, _ = shared_codes(owners, keys)
    return np.isin(claim_codes, owner_codes)


def _all_factors(
    spec: Spec, find: Find, has_slope: Callable[[str], bool]
) -> tuple[FactorLists, dict[str, FactorLists]]:
    """Those of the run, and of each challenger that is fitted."""
    chooser = Chooser(find, has_slope)
    own, rivals = chooser.lists(spec), {}
    for name, challenger in spec.challengers.items():
        if not challenger.tariff:
            with within(dotted("challengers", name)):
                rivals[name] = chooser.lists(spec, challenger)
    return own, rivals


def _flat(own: FactorLists, rivals: dict[str, FactorLists]) -> list[Factor]:
    return [f for lists in (own, *rivals.values()) for each in lists.values() for f in each]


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
