"""A Poisson number of gamma claims, for one class or for many at once."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from tariff.errors import DataError
from tariff.losses.book import interpolation
from tariff.losses.distribution import Distribution, Floats, Function
from tariff.losses.numerics.quadrature import outwards
from tariff.losses.numerics.special import log_poisson

_LOG_TINY = -700.0
_TRUNCATION = 1e-6


class AtomAndDensity(Distribution):
    """A loss that is zero if there is no claim, and has a density above that."""

    _smallest_tail: ClassVar[float] = 1e-15

    @abstractmethod
    def pdf(self, x: Floats) -> Floats:
        """The density above zero. Its integral is the probability of a claim."""

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _expect(self, func: Function, lb: float, ub: float) -> float:
        def weighted(x: float) -> float:
            density = self.pdf(x)
            return func(x) * density if density > 0 else 0.0

        reach = float(self.isf(self._smallest_tail))
        low, high, spread = max(lb, 0.0), min(ub, reach), float(self.std())
        # The density can be too steep at zero to integrate, and there the loss is as good as none.
        near = 1e-12 * float(self.mean())
        total = (
            func(0.0) * (self.cdf(near if ub > 0 else 0.0) - (lb > 0) * self.cdf(lb))
            if lb < near and ub >= 0
            else 0.0
        )
        low = max(low, near)
        centre = min(max(float(self.mean()), low), high)
        if low < high:
            total += outwards(weighted, centre, high, spread)
            total += outwards(
                lambda u: weighted(math.exp(u)) * math.exp(u),
                math.log(centre),
                math.log(low),
                min(spread / centre, 1.0),
            )
        if ub > reach and not abs(func(reach)) * self._smallest_tail <= _TRUNCATION * (
            abs(total) + abs(func(centre))
        ):
            raise DataError(
                f"This expectation depends on losses rarer than {self._smallest_tail:g}, where the "
                "law cannot be computed, and may not exist. Use a built-in principle, such as "
                "Exponential, or a function that grows more slowly."
            )
        return total


@dataclass(frozen=True, eq=False)
class CompoundGamma(AtomAndDensity):
    """`claims` are expected, each gamma with this `shape` and `scale`.

    `claims` and `scale` may be arrays, an entry per class; then so are the moments and quantiles.
    Given n claims the total is gamma with shape n · `shape`, so the law is an exact series.
    """

    claims: Floats
    scale: Floats
    shape: float

    def mean(self) -> Floats:
        return self.claims * self.shape * self.scale

    def var(self) -> Floats:
        return self.claims * self.shape * (self.shape + 1) * self.scale**2

    def cumulant(self, t: float) -> Floats:
        return self._tilt(t, lambda log: self.claims * np.expm1(-self.shape * log))

    def tilted_mean(self, t: float) -> Floats:
        return self._tilt(t, lambda log: self.mean() * np.exp(-(self.shape + 1) * log))

    def sf(self, x: Floats) -> Floats:
        above = self._series(special.gammaincc, self.claims, np.maximum(x, 0) / self.scale)
        return np.where(np.less(x, 0), 1.0, above)[()]

    def pdf(self, x: Floats) -> Floats:
        def density(shape: np.ndarray, z: np.ndarray) -> np.ndarray:
            return np.exp(special.xlogy(shape - 1, z) - z - special.gammaln(shape))

        return self._series(density, self.claims, np.divide(x, self.scale)) / self.scale

    def stop_loss(self, retention: float) -> Floats:
        z = max(retention, 0) / self.scale
        return self.scale * self._series(_gamma_stop_loss, self.claims, z) - min(retention, 0)

    def ppf(self, q: Floats) -> Floats:
        if np.ndim(q):
            return np.vectorize(self.ppf, otypes=[float])(q)
        if not 0 < q < 1:
            return self.mean() * 0 + (math.inf if q >= 1 else 0)
        return self._by_frequency(
            q, lambda claims: self._quantile(claims, q), np.zeros_like(self.claims)
        )

    def tvar(self, level: float) -> Floats:
        def tail_mean(claims: np.ndarray) -> np.ndarray:
            var = self._quantile(claims, level)
            return var + self._series(_gamma_stop_loss, claims, var) / (1 - level)

        if level == 0:
            return self.mean()
        return self._by_frequency(level, tail_mean, self.claims * self.shape / (1 - level))

    def _tilt(self, t: float, formula: Callable[[Floats], Floats]) -> Floats:
        exists = t * np.asarray(self.scale) < 1
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(exists, formula(np.log1p(-t * self.scale * exists)), np.inf)
        return np.where(np.equal(self.claims, 0), 0.0, values)[()]

    def _by_frequency(
        self, level: float, amount: Callable[[np.ndarray], np.ndarray], if_rare: Floats
    ) -> Floats:
        """An amount that depends on a class only through its claims, in units of its scale.

        `if_rare` applies where a claim is less likely than 1 − `level`, so that VaR is zero.
        """
        threshold = -math.log(level)
        claims = np.atleast_1d(self.claims)
        values = np.array(if_rare, dtype=float, ndmin=1)
        often = claims > threshold
        logs = interpolation.evaluate(
            lambda u: np.log(amount(threshold + np.exp(u))), np.log(claims[often] - threshold)
        )
        values[often] = np.exp(logs)
        return (values.reshape(np.shape(self.claims)) * self.scale)[()]

    def _quantile(self, claims: np.ndarray, level: float) -> np.ndarray:
        """At scale 1, for classes whose quantile is above zero."""

        def miss(log_z: np.ndarray, claims: np.ndarray) -> np.ndarray:
            return self._series(special.gammaincc, claims, np.exp(log_z)) - (1 - level)

        unit = CompoundGamma(claims, 1.0, self.shape)
        bracket = (np.full(len(claims), _LOG_TINY), np.log(cantelli(unit, level)))
        root = elementwise.find_root(miss, bracket, args=(claims,), tolerances={"xatol": 1e-13})
        return np.exp(np.where(miss(bracket[0], claims) > 0, root.x, _LOG_TINY))

    def _series(
        self, given_shape: Callable[[np.ndarray, np.ndarray], np.ndarray], claims: Floats, z: Floats
    ) -> Floats:
        """Σ P(N = n) · given_shape(n · shape, z), over the counts n ≥ 1 that have any weight."""
        claims, z = np.broadcast_arrays(claims, z)
        shape, claims, z = claims.shape, claims.ravel(), z.ravel()
        reach = np.ceil(9 * np.sqrt(claims) + 20)
        first = np.maximum(np.floor(claims) - reach, 1)
        terms = (np.floor(claims) + reach - first + 1).astype(int)
        owner = np.repeat(np.arange(len(claims)), terms)
        n = np.arange(len(owner)) + (first - terms.cumsum() + terms)[owner]
        weights = np.exp(log_poisson(n, claims[owner]))
        sums = np.bincount(owner, weights * given_shape(n * self.shape, z[owner]), len(claims))
        # For many claims the weights share a rounding error, which their known total removes.
        exact = -np.expm1(-claims) / np.maximum(np.bincount(owner, weights, len(claims)), 1e-300)
        return (sums * exact).reshape(shape)[()]


def cantelli(risk: Distribution, level: float) -> Floats:
    """A bound above the quantile at `level`, from the mean and variance alone."""
    return risk.mean() + risk.std() * math.sqrt(level / (1 - level))


def _gamma_stop_loss(shape: np.ndarray, z: np.ndarray) -> np.ndarray:
    return shape * special.gammaincc(shape + 1, z) - z * special.gammaincc(shape, z)
