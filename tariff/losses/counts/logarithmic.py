"""The logarithmic count, whose tail and quantiles SciPy finds only by adding up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special, stats

from tariff.losses.counts.counted import Counted
from tariff.losses.distribution import Floats
from tariff.losses.numerics.decay import Decay
from tariff.losses.numerics.drawing import generator
from tariff.losses.parameters import PROBABILITY, spelled

_NEARLY_ZERO = 1e-100


class Logarithmic(Counted):
    """p(k) = −probᵏ / (k · log(1 − prob)), from k = 1. `a` and `b` hold from k = 2."""

    def __init__(self, prob: float) -> None:
        self.a = PROBABILITY.check("prob", prob)
        self.b, self.parameters = -self.a, {"prob": self.a}
        self._total = -math.log1p(-self.a)

    def __repr__(self) -> str:
        return spelled("logarithmic", self.parameters)

    def support(self) -> tuple[float, float]:
        return 1.0, math.inf

    def logpmf(self, x: Floats) -> Floats:
        return stats.logser.logpmf(x, self.a)

    def sf(self, x: Floats) -> Floats:
        # The rest of the series is the incomplete beta function B(prob; k + 1, 0).
        k = np.floor(np.clip(x, 0, 1e18))
        rest = special.betainc(k + 1, _NEARLY_ZERO, self.a) / _NEARLY_ZERO
        return np.where(k == 0, 1.0, rest / self._total)[()]

    def pgf(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value = -special.log1p(np.multiply(z, -self.a)) / self._total
        return np.where(self.a * np.abs(z) >= 1, np.inf, value)[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        return generator(random_state).logseries(self.a, size)

    def _factorial_moment(self, order: int) -> float:
        return math.factorial(order - 1) * (self.a / (1 - self.a)) ** order / self._total

    def _moment(self, order: float) -> float:
        return self._from_factorial_moments(order, self._factorial_moment)

    def _tilt(self, t: float) -> tuple[float, float]:
        if t >= -math.log(self.a):
            return math.inf, math.inf
        tilted = self.a * math.exp(t)
        gain = -math.log1p(-self.a * math.expm1(t) / (1 - self.a)) / self._total
        return math.log1p(gain), -tilted / ((1 - tilted) * math.log1p(-tilted))

    @property
    def _decay(self) -> Decay:
        return Decay(power=1, rate=-math.log(self.a))
