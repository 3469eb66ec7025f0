"""The terms of a model: the ways to rate a column."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from tariff.errors import DataError
from tariff.factors import columns
from tariff.factors.coded import UNUSABLE, Coded
from tariff.factors.labels import MISSING, label, match_levels, natural_order

# With more edges than this, a binary search beats one comparison of the column per edge.
_EDGES_COMPARED = 100


@dataclass(frozen=True)
class Term(ABC):
    """A column, and the way it is rated."""

    column: str

    def __post_init__(self) -> None:
        if isinstance(self.column, bool) or not isinstance(self.column, str | int | np.integer):
            raise DataError(f"{type(self).__name__} takes a column's name, not {self.column!r}.")
        object.__setattr__(self, "column", str(self.column))

    @property
    def kind(self) -> str:
        """The word for this sort of term in files and in factor names."""
        return type(self).__name__.lower()

    @property
    def fault(self) -> str:
        """What is wrong with a value that `encode` marks as unusable."""
        return "unusable"

    @abstractmethod
    def encode(self, values: pd.Series) -> Coded:
        """Give each row its code."""

    def find(self, level: object, known: Sequence[str]) -> int:
        """The position of a level, as a user would name it, among the known ones, or -1."""
        return int(match_levels([label(level)], known)[0])


@dataclass(frozen=True)
class Levels(Term):
    """One relativity for each distinct value. A missing value is the level `(missing)`.

    >>> Levels("zone").encode(pd.Series([10, 2, None, 2])).levels
    array(['2', '10', '(missing)'], dtype=object)
    """

    def encode(self, values: pd.Series) -> Coded:
        return self.name_levels(*columns.distinct(values), ordered=is_ordered(values))

    def name_levels(self, codes: np.ndarray, values: np.ndarray, *, ordered: bool) -> Coded:
        """Turn the result of `columns.distinct` into labelled levels in their natural order."""
        labels = [label(value) for value in values]
        if len(codes) and codes.min() < 0:
            labels.append(MISSING)
        levels = list(dict.fromkeys(labels))
        if not ordered:
            levels.sort(key=natural_order)
        if levels != labels or MISSING in labels:
            position = columns.small_integers(match_levels(labels, levels), len(levels))
            codes = position.take(codes)
        return Coded(self, np.array(levels, dtype=object), codes)


@dataclass(frozen=True)
class Bands(Term):
    """One relativity for each band of a number. Bands are closed on the left, the last open above.

    >>> Bands("age", [18, 25, 70]).labels
    ('[18, 25)', '[25, 70)', '[70, inf)')
    """

    edges: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            edges = () if isinstance(self.edges, str) else tuple(map(float, self.edges))
        except (TypeError, ValueError, OverflowError):
            edges = ()
        # The last band is open above anyway, so a closing edge at infinity adds nothing.
        if edges[-1:] == (math.inf,):
            edges = edges[:-1]
        if not edges or not all(a < b for a, b in pairwise((*edges, math.inf))):
            raise DataError(
                f"The edges of the bands of {self.column!r} must be numbers in rising order, "
                f"such as 18, 25, 70; got {self.edges!r}."
            )
        object.__setattr__(self, "edges", edges)

    def __repr__(self) -> str:
        return f"Bands({self.column!r}, [{', '.join(map(label, self.edges))}])"

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each band, from the lowest."""
        return tuple(f"[{label(a)}, {label(b)})" for a, b in pairwise((*self.edges, math.inf)))

    @property
    def fault(self) -> str:
        return f"below the first band, which starts at {label(self.edges[0])}, or no finite number"

    def encode(self, values: pd.Series) -> Coded:
        levels = np.array([*self.labels, MISSING], dtype=object)
        if columns.holds_numbers(values) or values.dtype.kind in "mMc":
            return Coded(self, levels, self._codes(columns.numbers(values)))
        # Text may hold numbers, or the names of the bands themselves, as a table of classes does.
        codes, distinct = columns.distinct(values)
        numbers = columns.parsed(distinct)
        band = self._codes(numbers)
        words = np.isnan(numbers)
        band[words] = match_levels(map(label, distinct[words]), list(levels))
        return Coded(self, levels, np.append(band, band.dtype.type(len(self.edges))).take(codes))

    def find(self, level: object, known: Sequence[str]) -> int:
        """A band is named by its label or by any number in it."""
        coded = self.encode(pd.Series([level], dtype=object))
        code = coded.codes[0]
        return -1 if code == UNUSABLE else super().find(coded.levels[code], known)

    def merged_with(self, other: Bands) -> Bands:
        """The bands that have the edges of both, where both have a band."""
        start = max(self.edges[0], other.edges[0])
        return Bands(self.column, sorted(e for e in {*self.edges, *other.edges} if e >= start))

    def containing(self, finer: Bands) -> list[str]:
        """For each of the finer bands, and for the missing level, the level here that holds it."""
        within = np.searchsorted(self.edges, finer.edges, side="right") - 1
        return [*np.array(self.labels, dtype=object)[within], MISSING]

    def _codes(self, values: np.ndarray) -> np.ndarray:
        size = len(self.edges)
        # A float32 0.7 lies below the float64 0.7, yet it belongs to the band that starts there.
        edges = np.array(self.edges, dtype=values.dtype if values.dtype.kind == "f" else float)
        if size > _EDGES_COMPARED:
            codes = columns.small_integers(np.searchsorted(edges, values, side="right") - 1, size)
        else:
            codes = np.full(len(values), UNUSABLE, np.int8)
            compared, thresholds = _narrowed(values, edges)
            for threshold in thresholds:
                codes += (compared >= threshold).view(np.int8)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            codes[np.isnan(values)] = size
            codes[np.isinf(values)] = UNUSABLE
        return codes


@dataclass(frozen=True)
class Linear(Term):
    """The relativity exp(slope · x), or x to the power of the slope if `log` is true."""

    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.log, bool | np.bool_):
            raise DataError(f"log must be True or False for {self.column!r}, not {self.log!r}.")

    @property
    def kind(self) -> str:
        return "log" if self.log else "linear"

    @property
    def fault(self) -> str:
        return f"missing (NaN), infinite or no number{' above zero' * self.log}"

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The values as the slope sees them; not finite where they are unusable."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values, dtype=float) if self.log else values.astype(float, copy=False)

    def encode(self, values: pd.Series) -> Coded:
        codes, distinct = columns.distinct(pd.Series(columns.numbers(values), copy=False))
        order = np.argsort(distinct)
        order = order[np.isfinite(self.scaled(distinct[order]))]
        position = columns.small_integers(np.full(len(distinct) + 1, UNUSABLE), len(distinct))
        position[order] = np.arange(len(order))
        return Coded(self, distinct[order].astype(float), position.take(codes))


def is_ordered(values: pd.Series) -> bool:
    """Whether the column brings an order of its own."""
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.dtype.ordered)


def factor_names(terms: Iterable[Term]) -> list[str]:
    """A factor is named after its column; terms that share a column add their kind.

    >>> factor_names([Levels("zone"), Linear("age"), Linear("age", log=True)])
    ['zone', 'age (linear)', 'age (log)']
    """
    terms = list(terms)
    uses = Counter(term.column for term in terms)
    names = [t.column if uses[t.column] == 1 else f"{t.column} ({t.kind})" for t in terms]
    seen: Counter[str] = Counter()
    for position, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[position] = f"{name} {seen[name]}"
    return names


def _narrowed(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, Iterable[float]]:
    """Whole numbers compare several times faster in a narrow type, against whole thresholds."""
    if values.dtype.kind == "f" or not len(values):
        return values, edges
    low, high = int(values.min()), int(values.max())
    narrow = np.result_type(np.min_scalar_type(low), np.min_scalar_type(high))
    thresholds = [math.ceil(max(edge, low)) for edge in edges.tolist() if edge <= high]
    return values.astype(narrow, copy=False), thresholds
