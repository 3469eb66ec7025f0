"""Counts that are made from other laws: with another share of zeros, or a random Poisson mean."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from tariff.errors import DataError
from tariff.losses.counts.recursive import Recursive, ab0
from tariff.losses.decay import Decay, decay_of
from tariff.losses.distribution import Floats, Function
from tariff.losses.finite import Finite
from tariff.losses.frozen import as_distribution
from tariff.losses.integrals import log_expect, moment_of, stop_losses
from tariff.losses.inversion import draw, generator, least_integer, reaching
from tariff.losses.lattice import lattice_knots, over_lattice, weighty_atoms
from tariff.losses.parameters import Range
from tariff.losses.sizes.derived import Derived

_BELOW_ONE = Range(lambda x: 0 <= x < 1, "at least 0 and below 1")
_AT_ONCE = 16


class Counted(Derived):
    """A law on 0, 1, 2, …"""

    @abstractmethod
    def logpmf(self, x: Floats) -> Floats: ...

    def pmf(self, x: Floats) -> Floats:
        return np.exp(self.logpmf(x))

    def pdf(self, x: Floats) -> Floats:
        return np.zeros(np.shape(x))[()]

    def _quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        reached, high = reaching(self, below, above), np.ones(below.shape, dtype=np.int64)
        while (short := ~reached(high) & (high < 2**61)).any():
            high[short] *= 4
        return least_integer(reached, np.zeros_like(high), high).astype(float)

    def _expect(self, func: Function, lb: float, ub: float) -> float:
        atoms = weighty_atoms(self, lambda k: 4 * np.log1p(k) + self.logpmf(k), lb - 1, ub)
        masses = self.pmf(atoms)
        return Finite(atoms, masses)._expect(func, lb, ub) if masses.any() else 0.0

    def _log_expect(self, log_f: Function, low: float, high: float) -> Floats:
        return over_lattice(self, self.logpmf, log_f, low, high)

    @cached_property
    def _knots(self) -> np.ndarray:
        return lattice_knots(self)


class ZeroModified(Counted):
    """A count with P(N = 0) = `p0`, and its other probabilities in their old proportions.

    With the default, 0, it is the zero-truncated count. `a` and `b` hold from k = 2.

    >>> ZeroModified(stats.binom(2, 0.5), 0.4).pmf([0, 1, 2]).round(9)
    array([0.4, 0.4, 0.2])
    """

    def __init__(self, count: Any, p0: float = 0.0) -> None:
        self.count: Any = _as_count(count)
        self.p0 = _BELOW_ONE.check("p0", p0)
        self._positive = float(self.count.sf(0))
        self._weight = (1 - self.p0) / self._positive
        if isinstance(self.count, Recursive):
            self.a, self.b = self.count.a, self.count.b

    def __repr__(self) -> str:
        return f"ZeroModified({self.count!r}, p0={self.p0:.6g})"

    def support(self) -> tuple[float, float]:
        return 0.0 if self.p0 else 1.0, self.count.support()[1]

    def logpmf(self, x: Floats) -> Floats:
        at_zero = math.log(self.p0) if self.p0 else -math.inf
        return np.where(np.equal(x, 0), at_zero, self.count.logpmf(x) + math.log(self._weight))[()]

    def sf(self, x: Floats) -> Floats:
        return np.where(np.less(x, 0), 1.0, np.minimum(self._weight * self.count.sf(x), 1))[()]

    def cdf(self, x: Floats) -> Floats:
        if self._positive < 0.5:
            return np.where(np.less(x, 1), self.p0 * np.greater_equal(x, 0), 1 - self.sf(x))[()]
        rise = self._weight * (self.count.cdf(x) - self.count.cdf(0))
        return np.where(np.less(x, 0), 0.0, np.minimum(self.p0 + rise, 1))[()]

    def pgf(self, z: Floats) -> Floats:
        return 1 + self._weight * (self.count.pgf(z) - 1)

    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        return super().rvs(size, random_state).astype(np.int64)

    def stop_loss(self, retention: Floats) -> Floats:
        above = stop_losses(self.count, np.maximum(retention, 0))
        return self._weight * above - np.minimum(retention, 0)

    def _moment(self, order: float) -> float:
        return self._weight * moment_of(self.count, order)

    def _tilt(self, t: float) -> tuple[float, float]:
        if math.isinf(whole := self.count.cumulant(t)):
            return math.inf, math.inf
        gain = math.log(self._weight) + whole + math.log(-math.expm1(-whole))
        cumulant = float(np.logaddexp(0, gain))
        return cumulant, self._weight * math.exp(whole - cumulant) * self.count.tilted_mean(t)

    @property
    def _decay(self) -> Decay | None:
        return decay_of(self.count)


def _as_count(count: Any) -> Recursive | Counted:
    if isinstance(count, Recursive | Counted):
        return count
    name = getattr(getattr(count, "dist", None), "name", None)
    if name not in ("poisson", "binom", "nbinom") or count.support()[0] != 0 or not count.var() > 0:
        raise DataError(
            "Give a count from claim_count, or SciPy's poisson, binom or nbinom; "
            f"got {count!r:.60}."
        )
    ratio = float(count.mean() / count.var())
    return ab0(1 - ratio, float(count.mean()) * ratio - (1 - ratio))


class MixedPoisson(Counted):
    """A Poisson count whose mean Λ differs between risks, and has the law `mixing`.

    >>> float(MixedPoisson([0.1, 0.5]).var().round(9))
    0.34
    """

    def __init__(self, mixing: Any) -> None:
        self.mixing = as_distribution(mixing)
        if self.mixing.support()[0] < 0 or not self.mixing.mean() > 0:
            raise DataError("The mean of a Poisson count must be never negative, nor always zero.")

    def __repr__(self) -> str:
        return f"MixedPoisson({self.mixing!r})"

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _log_mixed(self, log_given: Any, x: Floats) -> Floats:
        """log E[exp(log_given(x, Λ))]. Neighbouring values of x share one quadrature."""
        values, back = np.unique(x, return_inverse=True)
        parts = np.array_split(values, len(values) // _AT_ONCE + 1)
        logs = [self._log_part(log_given, part) for part in parts if len(part)]
        return np.concatenate([[], *logs])[back].reshape(np.shape(x))[()]

    def _log_part(self, log_given: Any, k: np.ndarray) -> np.ndarray:
        if len(k) > 1 and not k[-1] - k[0] < _AT_ONCE:
            return np.concatenate([self._log_part(log_given, h) for h in np.array_split(k, 2)])
        return np.ravel(log_expect(self.mixing, lambda mean: log_given(k[:, None], mean)))

    def logpmf(self, x: Floats) -> Floats:
        whole = np.isfinite(x) & np.greater_equal(x, 0) & (np.floor(x) == x)
        return np.where(whole, self._log_mixed(log_poisson, np.where(whole, x, 0)), -np.inf)[()]

    def sf(self, x: Floats) -> Floats:
        return self._side(special.pdtrc, x, 1.0)

    def cdf(self, x: Floats) -> Floats:
        return self._side(special.pdtr, x, 0.0)

    def _side(self, given: Any, x: Floats, below_zero: float) -> Floats:
        k = np.floor(np.where(np.isfinite(x) & np.greater(x, 0), x, 0))
        inside = np.minimum(np.exp(self._log_mixed(lambda k, mean: np.log(given(k, mean)), k)), 1)
        ends = [np.less(x, 0), np.isposinf(x), np.isnan(x)]
        return np.select(ends, [below_zero, 1 - below_zero, np.nan], inside)[()]

    def pgf(self, z: Floats) -> Floats:
        """E[z^N], for real z."""

        def one(z: float) -> float:
            if z > 1:
                return np.exp(self.mixing.cumulant(z - 1))
            return np.exp(log_expect(self.mixing, lambda mean: (z - 1) * mean))

        return np.vectorize(one, otypes=[float])(z)[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        rng = generator(random_state)
        return rng.poisson(draw(self.mixing, size, rng))

    def var(self) -> float:
        return self.mixing.mean() + self.mixing.var()

    def stop_loss(self, retention: Floats) -> Floats:
        def log_given(k: np.ndarray, mean: np.ndarray) -> np.ndarray:
            premium = (mean - k) * special.pdtrc(k, mean) + mean * np.exp(log_poisson(k, mean))
            return np.log(np.maximum(premium, 0))

        finite = np.where(np.isfinite(retention), retention, 0)
        k = np.floor(np.maximum(finite, 0))
        at_step = np.exp(self._log_mixed(log_given, k)) if self.mean() < math.inf else math.inf
        premium = np.where(finite > 0, at_step - (finite - k) * self.sf(k), self.mean() - finite)
        return np.where(np.isinf(retention), np.maximum(np.negative(retention), 0), premium)[()]

    def _moment(self, order: float) -> float:
        if order < 0 or order != int(order):
            return super()._moment(order)
        # The factorial moments of the count are the moments of its mean.
        powers = range(1, int(order) + 1)
        return float(
            sum(special.stirling2(int(order), j) * moment_of(self.mixing, j) for j in powers)
        )

    def _tilt(self, t: float) -> tuple[float, float]:
        s = math.expm1(t)
        return self.mixing.cumulant(s), (1 + s) * self.mixing.tilted_mean(s)

    @property
    def _decay(self) -> Decay | None:
        if (decay := decay_of(self.mixing)) is None or decay.power < 1:
            return decay
        return Decay(power=1, rate=math.log1p(decay.steepest_tilt))


def log_poisson(k: Floats, mean: Floats) -> Floats:
    return special.xlogy(k, mean) - mean - special.gammaln(k + 1)
