"""How fast the tail of a total falls, from its count and its claims."""

from __future__ import annotations

import math

from scipy import optimize

from tariff.losses.aggregate.count import Count
from tariff.losses.distribution import Distribution
from tariff.losses.numerics.decay import Decay, decay_of


def decay_of_total(count: Count, size: Distribution) -> Decay | None:
    """A long tail is that of one claim. A shorter one is made by many claims together."""
    decay = decay_of(size)
    if decay is None or not decay.steepest_tilt:
        return decay
    if count.beta < 0:
        return decay._replace(rate=decay.rate * count.most ** (1 - decay.power))
    if not count.beta:
        return Decay(power=1, rate=decay.steepest_tilt)
    return Decay(power=1, rate=_tilt_at(size, math.log1p(1 / count.beta)))


def _tilt_at(size: Distribution, cumulant: float) -> float:
    """The least t at which the claims' cumulant function reaches that value."""

    def gap(t: float) -> float:
        return min(float(size.cumulant(t)) / cumulant, 2.0) - 1

    high = cumulant * float(size.sf(0.0) / size.stop_loss(0.0))
    while gap(high) < 0:
        high *= 2
    return optimize.brentq(gap, 0, high, xtol=1e-14 * high, maxiter=200)
