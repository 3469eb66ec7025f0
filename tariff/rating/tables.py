"""One factor of a tariff: a table of levels, or a curve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, listed, nearest, warn
from tariff.factors import MISSING, Bands, Linear, Term, columns, label, match_levels
from tariff.factors.labels import number_twins


def finite(value: object, what: str, *, least: float = -math.inf) -> float:
    """`value` as a float, if it is a finite number of at least `least`."""
    try:
        number = float(value) if isinstance(value, Real) and type(value) is not bool else math.nan
    except OverflowError:
        number = math.nan
    if not (math.isfinite(number) and number >= least):
        rule = f" of at least {least:g}" if math.isfinite(least) else ""
        raise DataError(f"{what} must be a finite number{rule}, not {value!r}.")
    return number


@dataclass(frozen=True)
class LevelTable:
    """A relativity for each level. `base` is the level that an unseen one may be charged as."""

    term: Term
    levels: tuple[str, ...]
    relativities: tuple[float, ...]
    base: str | None = None

    def __post_init__(self) -> None:
        column = self.term.column
        if not self.levels or len(self.levels) != len(self.relativities):
            raise DataError(f"{column!r} needs at least one level, and a relativity for each.")
        if len(set(self.levels)) < len(self.levels):
            twice = pd.Index(self.levels)[pd.Index(self.levels).duplicated()][0]
            raise DataError(f"{column!r} has the level {twice!r} twice. Give it once.")
        if isinstance(self.term, Bands):
            for level in set(self.levels) - {*self.term.labels, MISSING}:
                raise DataError(
                    f"{column!r} has no band {level!r}. {nearest(level, self.term.labels)}"
                )
        if self.base is not None and self.base not in self.levels:
            raise DataError(f"The base {self.base!r} of {column!r} is not among its levels.")
        values = tuple(
            finite(value, f"The relativity of {column!r} = {level!r}", least=0)
            for level, value in zip(self.levels, self.relativities, strict=True)
        )
        object.__setattr__(self, "relativities", values)
        if self.base is None and 1 in values:
            object.__setattr__(self, "base", self.levels[values.index(1)])

    @property
    def base_relativity(self) -> float:
        return 1.0 if self.base is None else self.relativities[self.levels.index(self.base)]

    def of(self, levels: list[str] | np.ndarray) -> np.ndarray:
        """The relativity of each of these levels, NaN for one that the table lacks."""
        return np.array([*self.relativities, np.nan])[match_levels(levels, self.levels)]

    def quote(self, values: pd.Series) -> np.ndarray:
        """The relativity of each row, NaN where there is none."""
        coded = self.term.encode(values)
        if values.dtype.kind == "f" and (twins := number_twins(self.levels, coded.levels)):
            raise DataError(
                f"Column {self.term.column!r} holds numbers, which cannot tell the levels "
                f"{listed(map(repr, twins))} apart. Read it as text."
            )
        return np.append(self.of(coded.levels), np.nan).take(coded.codes)

    def rebased(self, level: object) -> tuple[LevelTable, float]:
        """The table with this base, and what the base rate must be multiplied by."""
        position = self.term.find(level, self.levels)
        if position < 0:
            raise DataError(
                f"{self.term.column!r} has no level {level!r}. {nearest(level, self.levels)}"
            )
        old = self.relativities[position]
        if old == 0:
            raise DataError(
                f"{self.term.column!r} = {level!r} has the relativity 0, so it cannot be the base. "
                "Choose another level."
            )
        values = tuple(value / old for value in self.relativities)
        return replace(self, relativities=values, base=self.levels[position]), old

    def times(self, other: LevelTable) -> LevelTable:
        """The product, on the levels that both tables rate."""
        term, levels = self.term, list(self.levels)
        mine = theirs = levels
        if isinstance(self.term, Bands) and isinstance(other.term, Bands):
            term = self.term.merged_with(other.term)
            levels = [*term.labels, MISSING]
            mine, theirs = self.term.containing(term), other.term.containing(term)
        product = self.of(mine) * other.of(theirs)
        rated = np.flatnonzero(~np.isnan(product))
        if not len(rated):
            raise DataError(
                f"The two tariffs share no level of {term.column!r}, so nothing is rated."
            )
        if lost := self._unmatched([mine[i] for i in rated]) + other._unmatched(
            [theirs[i] for i in rated]
        ):
            warn(
                f"Only one of the two tariffs rates {term.column!r} = {listed(map(repr, lost))}, "
                "so their product does not. Add the levels to the other tariff to keep them.",
                DataWarning,
            )
        bases = [i for i in rated if mine[i] == self.base]
        bases.sort(key=lambda i: theirs[i] != other.base)
        return LevelTable(
            term,
            tuple(levels[i] for i in rated),
            tuple(product[rated].tolist()),
            levels[bases[0]] if bases else None,
        )

    def _unmatched(self, used: list[str]) -> list[str]:
        found = set(match_levels(used, self.levels).tolist())
        return [level for position, level in enumerate(self.levels) if position not in found]


@dataclass(frozen=True)
class Curve:
    """The relativity exp(slope · (x − origin)), where x is the value or its logarithm."""

    term: Linear
    slope: float
    origin: float = 0.0

    def __post_init__(self) -> None:
        for name in ("slope", "origin"):
            value = finite(getattr(self, name), f"The {name} of {self.term.column!r}")
            object.__setattr__(self, name, value)

    @property
    def levels(self) -> tuple[str]:
        """What a curve shows in the place of levels."""
        start = f" from {label(self.origin)}" if self.origin else ""
        return (f"per unit{' of log' * self.term.log}{start}",)

    @property
    def relativities(self) -> tuple[float]:
        with np.errstate(over="ignore"):
            return (float(np.exp(self.slope)),)

    def quote(self, values: pd.Series) -> np.ndarray:
        """The relativity of each row, NaN where there is none."""
        x = self.term.scaled(columns.numbers(values))
        with np.errstate(over="ignore", invalid="ignore"):
            relativity = np.exp(self.slope * (x - self.origin))
        relativity[~(np.isfinite(x) & np.isfinite(relativity))] = np.nan
        return relativity

    def rebased(self, value: object) -> tuple[Curve, float]:
        """The curve that is 1 at this value, and what the base rate must be multiplied by."""
        at = np.array([finite(value, f"The base of {self.term.column!r}")])
        old = float(self.quote(pd.Series(at))[0])
        if not old > 0:
            raise DataError(f"{self.term.column!r} has no relativity at {value!r}. Choose another.")
        return replace(self, origin=float(self.term.scaled(at)[0])), old

    def times(self, other: Curve) -> tuple[Curve, float]:
        """The product, and what the base rate must be multiplied by."""
        origin = max(self, other, key=lambda curve: abs(curve.slope * curve.origin)).origin
        shift = self.slope * (origin - self.origin) + other.slope * (origin - other.origin)
        return Curve(self.term, self.slope + other.slope, origin), math.exp(shift)


Table = LevelTable | Curve


def joins(a: Term, b: Term) -> bool:
    """Whether two factors become one in a product of tariffs."""
    return a.column == b.column and a.kind == b.kind
