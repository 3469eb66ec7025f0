"""Where the grid of a total goes, and how long it is."""

from __future__ import annotations

import math

import numpy as np

from tariff.errors import DataError
from tariff.losses.aggregate.atoms import lattices
from tariff.losses.aggregate.count import Count
from tariff.losses.aggregate.discretising import integrals
from tariff.losses.aggregate.fourier import FLOOR
from tariff.losses.aggregate.inversion import least_positive
from tariff.losses.aggregate.window import Problem
from tariff.losses.distribution import Distribution


def place(count: Count, size: Distribution, method: str) -> tuple[Problem, float]:
    """The problem, and the length of the window that holds the body of its law.

    Both come from claims capped where a year seldom sees one, whose moments always exist.
    """
    _refuse_negative(count, size)
    positive = float(size.sf(0.0))
    claims = count.mean * positive / count.any_of(positive)
    median, cap = least_positive(size.sf, positive * np.array([0.5, 0.1 / claims]))
    edges = np.r_[0.0, np.geomspace(1e-9, 1, 2048)]
    areas = integrals(size.sf, cap * edges) / cap
    first, second = areas.sum() / positive, areas @ (edges[:-1] + edges[1:]) / positive
    mean = cap * claims * first
    spread = cap * math.sqrt(claims * max(second + count.beta * positive * first**2, 1e-6 * second))

    # Chernoff: P(S ≤ x) ≤ exp(sx) · E[exp(−sS)], and 1 − E[exp(−sX)] = s ∫ exp(−sx) P(X > x) dx.
    s = cap * np.minimum(np.geomspace(1, 100, 30) / spread, 5 / median)
    u = s * (np.exp(-np.outer(s, edges[1:])) @ areas)
    low = cap * float(((math.log(FLOOR) - count.log_generating(u)) / s).max())
    low = low if low > mean / 4 else 0.0

    # A grid caps claims at its own length, which the other claims' lower bound must outweigh.
    length = max(mean - low + 4 * spread + cap * first, 8 * median * (low > 0))
    deviation = cap * math.sqrt(max(second - first**2, 0))
    problem = Problem(
        count,
        size,
        method,
        lattices(size),
        positive,
        low,
        single=0.0 if low else count.one_of(positive),
        longest_step=deviation / 2 if deviation < 0.2 * cap * first else math.inf,
    )
    return problem, length


def _refuse_negative(count: Count, size: Distribution) -> None:
    if size.support()[0] >= 0:
        return
    negative = float(size.cdf(-np.finfo(float).tiny))
    if negative * max(count.mean, 1) > 1e-9:
        raise DataError(
            f"A claim is negative with probability {negative:.2g}, and the law of a total is "
            "computed only for claims of at least 0. Leave out the recoveries, or choose a size "
            "that cannot be negative, such as the gamma."
        )
