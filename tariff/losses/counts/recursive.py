"""The counts whose probabilities follow p(k) = (a + b / k) · p(k − 1)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special, stats

from tariff.errors import DataError
from tariff.losses.distribution import Floats
from tariff.losses.parameters import POSITIVE, PROBABILITY, REAL, WHOLE, spelled
from tariff.losses.scipy_laws import Discrete


class Recursive(Discrete):
    """A SciPy count with its `a`, its `b` and its probability generating function."""

    def __init__(self, name: str, law: Any, a: float, b: float, **parameters: float) -> None:
        super().__init__(law)
        self.name, self.a, self.b, self.parameters = name, a, b, parameters

    def __repr__(self) -> str:
        return spelled(self.name, self.parameters)

    def pgf(self, z: Floats) -> Floats:
        """E[z^N], also for complex z."""
        step = np.subtract(z, 1)
        if self.a == 0:
            return np.exp(self.b * step)
        base, power = -self.a / (1 - self.a) * step, -(self.a + self.b) / self.a
        if self.a < 0:
            return (1 + base) ** round(power)
        with np.errstate(all="ignore"):
            value = np.exp(power * special.log1p(base))
        return np.where(self.a * np.abs(z) >= 1, np.inf, value)[()]


def poisson(mean: float) -> Recursive:
    mean = POSITIVE.check("mean", mean)
    return Recursive("poisson", stats.poisson(mean), 0.0, mean, mean=mean)


def binomial(size: float, prob: float) -> Recursive:
    size, prob = int(WHOLE.check("size", size)), PROBABILITY.check("prob", prob)
    odds, law = prob / (1 - prob), stats.binom(size, prob)
    return Recursive("binomial", law, -odds, (size + 1) * odds, size=size, prob=prob)


def negative_binomial(size: float, mean: float) -> Recursive:
    """The variance is mean + mean² / size."""
    size, mean = POSITIVE.check("size", size), POSITIVE.check("mean", mean)
    a, law = mean / (size + mean), stats.nbinom(size, size / (size + mean))
    return Recursive("negative_binomial", law, a, (size - 1) * a, size=size, mean=mean)


def geometric(mean: float) -> Recursive:
    """From 0, where SciPy's `geom` starts at 1."""
    mean = POSITIVE.check("mean", mean)
    law = stats.nbinom(1, 1 / (1 + mean))
    return Recursive("geometric", law, mean / (1 + mean), 0.0, mean=mean)


def ab0(a: float, b: float) -> Recursive:
    a, b = REAL.check("a", a), REAL.check("b", b)
    if a < 1 and a + b > 0:
        if a == 0:
            return poisson(b)
        if a > 0:
            return negative_binomial(1 + b / a, (a + b) / (1 - a))
        if math.isclose(size := -b / a - 1, round(size), rel_tol=1e-9):
            return binomial(round(size), a / (a - 1))
    raise DataError(
        f"No count has a = {a:g} and b = {b:g}. It takes a < 1 and a + b > 0, and with a "
        "negative a, a whole number for b / a."
    )
