"""Observed claim counts, summed into one row for each count and exposure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError
from tariff.losses.observations import Column, name_of


@dataclass(frozen=True, eq=False)
class Tally:
    """`policies` says how many had each of the `counts` on that `exposure`."""

    counts: np.ndarray
    exposure: np.ndarray
    policies: np.ndarray

    @property
    def size(self) -> float:
        return float(self.policies.sum())

    @property
    def rate(self) -> float:
        return float(self.policies @ self.counts / (self.policies @ self.exposure))

    def with_claims(self) -> Tally:
        kept = self.counts > 0
        return Tally(self.counts[kept], self.exposure[kept], self.policies[kept])

    def mixing_moments(self) -> tuple[float, float, float]:
        """The mean, variance and third central moment of the Poisson mean per unit of exposure."""
        k, e, w = self.counts, self.exposure, self.policies
        gap = k - self.rate * e
        second = w @ (gap**2 - k) / (w @ e**2)
        return self.rate, second, w @ (gap**3 - 3 * k * gap + 2 * k) / (w @ e**3)


def checked_tally(counts: Any, exposure: Any = None, frequencies: Any = None) -> Tally:
    """From a count for each policy, or from a table of how many policies had each count."""
    if isinstance(counts, Mapping):
        if frequencies is not None:
            raise DataError(
                "A mapping of counts holds its own frequencies. Leave out frequencies=."
            )
        counts, frequencies = list(counts), list(counts.values())
    if frequencies is None and _may_be_a_table(counts):
        raise DataError(
            "This Series looks like a result of value_counts(). Pass its .to_dict() if it is a "
            "table of counts, or its .to_numpy() if it has a row for each policy."
        )
    k = Column(counts, name_of(counts, "counts")).not_negative()
    k.refuse(k.values % 1 != 0, "not a whole number", "Give counts, and the exposure beside them.")
    rows = len(k.values)
    e = Column(1 if exposure is None else exposure, name_of(exposure, "exposure"), rows)
    w = Column(1 if frequencies is None else frequencies, "frequencies", rows)
    w.not_negative().refuse(w.values % 1 != 0, "not a whole number", "Give numbers of policies.")
    e.not_negative().refuse((e.values == 0) & (k.values > 0), "zero, though there are claims")
    table = pd.DataFrame(
        dict(zip("kew", np.broadcast_arrays(k.values, e.values, w.values), strict=True))
    )
    # A policy without exposure says nothing about any law.
    table = table[(table["e"] > 0) & (table["w"] > 0)].groupby(["k", "e"], as_index=False).sum()
    tally = Tally(*table.to_numpy(dtype=float).T)
    if tally.size < 2:
        raise DataError(f"There are too few counts: {tally.size:.0f}, where at least 2 are needed.")
    if not tally.counts.any():
        raise DataError("There are no claims at all, so there is no law to fit. Add more policies.")
    return tally


def _may_be_a_table(counts: Any) -> bool:
    if not (isinstance(counts, pd.Series) and counts.name == "count" and len(counts) < 100):
        return False
    index = counts.index
    return index.dtype.kind in "iuf" and (bool(index.name) or not isinstance(index, pd.RangeIndex))
