"""Sums over the outcomes of a law that moves in steps of 1."""

from __future__ import annotations

import math

import numpy as np

from tariff.errors import DataError
from tariff.losses.distribution import Distribution, Floats, Function
from tariff.losses.numerics.integrals import ladder, over_atoms

_MOST_ATOMS = 2**24
_MOST_KNOTS = 2**20


def weighty_atoms(
    law: Distribution, log_term: Function, low: float = -math.inf, high: float = math.inf
) -> np.ndarray:
    """The outcomes above `low` and up to `high`, as far as the terms of a sum still count."""
    first, last = float(law.ppf(1e-18)), min(high, law.support()[1])
    first += math.floor(low - first) + 1 if low >= first else 0
    count = 2 * max(float(law.median()) - first, 16)
    # The terms of a short, bounded sum may rise again at its end.
    count = last - first + 1 if last - first < _MOST_KNOTS else count
    while count <= _MOST_ATOMS:
        atoms = first + np.arange(math.floor(min(count, last - first + 1) + 1e-9))
        if not len(atoms) or atoms[-1] > last - 1:
            return atoms
        terms = np.atleast_2d(log_term(atoms)).max(axis=0)
        if terms[-1] <= terms.max() - 45:
            return atoms
        count *= 2
    raise DataError(
        "This distribution has too many outcomes to add up. Use a continuous one in its place."
    )


def over_lattice(
    law: Distribution, log_pmf: Function, log_f: Function, low: float, high: float
) -> Floats:
    """log E[f(X); low < X ≤ high]."""
    atoms = weighty_atoms(law, lambda k: log_f(k) + log_pmf(k), low, high)
    return over_atoms(log_f, atoms, log_pmf(atoms))


def lattice_knots(law: Distribution) -> np.ndarray:
    """Every step, as far as one step is a visible share of the way."""
    first = float(law.ppf(1e-18))
    count = min(4 * (float(law.isf(1e-6)) - first) + 64, _MOST_KNOTS)
    return np.union1d(first + np.arange(count), first + np.rint(ladder(law) - first))
