"""Claim amounts, with the deductible that truncates each and the limit that censors it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tariff.errors import DataError, counted, figure
from tariff.losses.observations import Column, name_of
from tariff.losses.sizes.caps import check_caps

FEWEST_CLAIMS = 3


@dataclass(frozen=True, eq=False)
class Sample:
    """`amounts` has a row for each sample, capped at `limit`. The terms have one value, or one
    for each claim, and are the same in every row."""

    amounts: np.ndarray
    deductible: np.ndarray
    limit: np.ndarray

    def __len__(self) -> int:
        return self.amounts.shape[1]

    @cached_property
    def censored(self) -> np.ndarray:
        return self.amounts >= self.limit

    @property
    def is_truncated(self) -> bool:
        return bool(self.deductible.any())

    def rows(self, rows: np.ndarray) -> Sample:
        """One sample serves every problem."""
        if len(self.amounts) in (1, len(rows)):
            return self
        return Sample(self.amounts[rows], self.deductible, self.limit)

    def thinned(self, most: int) -> Sample:
        """Claims of evenly spaced ranks, with their terms."""
        if len(self) <= most:
            return self
        ranks = ((np.arange(most) + 0.5) * len(self) / most).astype(int)
        kept = self.amounts[0].argsort()[ranks]
        terms = (each[kept] if len(each) > 1 else each for each in (self.deductible, self.limit))
        return Sample(self.amounts[:, kept], *terms)


def checked_amounts(amounts: Any) -> Column:
    column = Column(amounts, name_of(amounts, "amounts")).not_negative()
    column.refuse(column.values == 0, "zero", "Leave out the claims that were closed at zero.")
    _check_variety(column.values, "")
    return column


def _check_variety(values: np.ndarray, where: str) -> None:
    if len(values) < FEWEST_CLAIMS:
        raise DataError(
            f"There are too few claims{where}: {counted(len(values), 'claim')}, where at least "
            f"{FEWEST_CLAIMS} are needed. Add more."
        )
    if np.ptp(values) <= 1e-12 * values[0]:
        raise DataError(
            f"All {len(values):,} amounts{where} are equal, at {figure(values[0])}, so they have "
            "no spread to fit. Treat the amount as a fixed benefit."
        )


def checked_sample(
    amounts: Any, deductible: Any = None, limit: Any = None, *, to_fit: bool = False
) -> Sample:
    column = checked_amounts(amounts)
    x = column.values
    low = (
        Column(0 if deductible is None else deductible, name_of(deductible, "deductible"), len(x))
        .not_negative()
        .values
    )
    limits = Column(
        np.inf if limit is None else limit,
        name_of(limit, "limit"),
        len(x),
        "For no limit, give inf or any amount above the claim.",
    )
    limits.refuse(
        limits.values <= low,
        "not above the deductible",
        "Give it from the ground up: add the deductible to the most that the policy pays.",
    )
    column.refuse(
        x < low,
        "below the deductible",
        "Give losses from the ground up: add the deductible to each payment, and to a "
        "policy's limit.",
    )
    if to_fit:
        check_caps(x, low, limits.values)
    _check_variety(x[x < limits.values], " below the limit")
    return Sample(np.minimum(x, limits.values)[None], low, limits.values)
