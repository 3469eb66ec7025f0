"""The families of claim sizes that have every moment, under the parameter names of R."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special, stats

from tariff.errors import DataError
from tariff.losses.distribution import Floats
from tariff.losses.numerics.decay import Decay, power_of
from tariff.losses.numerics.special import (
    ROOT_TWO_PI,
    log_gamma_density,
    log_gamma_survival,
)
from tariff.losses.sizes.family import Family, Form, Values


class Exponential(Family):
    """S(x) = exp(−rate · x)."""

    name, _names = "exponential", ("rate",)

    @staticmethod
    def _form(*values: float) -> Form:
        (rate,) = values
        return stats.expon, (0, 1 / rate)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return (math.exp(-meanlog - np.euler_gamma),)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        (rate,) = values
        return np.log(rate) - rate * x

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        (rate,) = values
        return -rate * x

    @cached_property
    def _decay(self) -> Decay:
        (rate,) = self._values
        return Decay(power=1, rate=rate)

    @property
    def _head(self) -> float:
        return 1.0

    def _standard_moment(self, order: float) -> float:
        return special.gamma(1 + order)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        return (1 + z) * np.exp(-z)


class Normal(Family):
    """The normal law, which gives some probability to negative amounts."""

    name, _names = "normal", ("mean", "std")
    _signed = ("mean",)
    _tends_to = "the exponential"

    @staticmethod
    def _form(*values: float) -> Form:
        return stats.norm, values

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return math.exp(meanlog), math.exp(meanlog) * sdlog

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        mean, std = values
        return -(((x - mean) / std) ** 2) / 2 - np.log(std * ROOT_TWO_PI)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        mean, std = values
        return special.log_ndtr((mean - x) / std)

    @cached_property
    def _decay(self) -> Decay:
        return Decay(power=2, rate=1 / (2 * self.var()))

    def _standard_moment(self, order: float) -> float:
        if order < 0 or order != int(order):
            raise DataError(f"A normal law has moments of whole orders only; got {order:g}.")
        return stats.norm.moment(int(order), self._values[0] / self._scale)

    def var(self) -> float:
        return self._scale**2

    def stop_loss(self, retention: Floats) -> Floats:
        z = np.minimum((np.asarray(retention) - self._values[0]) / self._scale, 40)
        return self._scale * np.maximum(stats.norm.pdf(z) - z * special.ndtr(-z), 0)


class Gamma(Family):
    """f(x) ∝ x^(shape − 1) · exp(−rate · x)."""

    name, _names = "gamma", ("shape", "rate")
    _tends_to = "a shape of zero"

    @staticmethod
    def _form(*values: float) -> Form:
        shape, rate = values
        return stats.gamma, (shape, 0, 1 / rate)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        shape = 1 / sdlog**2 + min(0.5, 0.5 / sdlog)
        return shape, math.exp(special.digamma(shape) - meanlog)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape, rate = values
        return log_gamma_density(x * rate, shape) + np.log(rate)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape, rate = values
        return log_gamma_survival(x * rate, shape)

    @cached_property
    def _decay(self) -> Decay:
        _, rate = self._values
        return Decay(power=1, rate=rate)

    @property
    def _head(self) -> float:
        shape, _ = self._values
        return shape

    def _standard_moment(self, order: float) -> float:
        shape, _ = self._values
        return special.poch(shape, order)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape, _ = self._values
        return special.gammaincc(shape + 1, z)

    def var(self) -> float:
        shape, rate = self._values
        return shape / rate**2


class Weibull(Family):
    """S(x) = exp(−(x / scale)^shape)."""

    name, _names = "weibull", ("shape", "scale")
    _tends_to = "the Pareto"

    @staticmethod
    def _form(*values: float) -> Form:
        shape, scale = values
        return stats.weibull_min, (shape, 0, scale)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        shape = math.pi / math.sqrt(6) / sdlog
        return shape, math.exp(meanlog + np.euler_gamma / shape)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape, scale = values
        y = shape * (np.log(x) - np.log(scale))
        return np.log(shape) - np.log(x) + y - np.exp(y)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape, scale = values
        return -np.exp(shape * (np.log(x) - np.log(scale)))

    @cached_property
    def _decay(self) -> Decay:
        shape, scale = self._values
        return Decay(power=shape, rate=power_of(scale, -shape))

    @property
    def _head(self) -> float:
        shape, _ = self._values
        return shape

    def _standard_moment(self, order: float) -> float:
        shape, _ = self._values
        return special.gamma(1 + order / shape)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape, _ = self._values
        return special.gammaincc(1 + 1 / shape, z**shape)


class Lognormal(Family):
    """log X is normal."""

    name, _names = "lognormal", ("meanlog", "sdlog")
    _signed = ("meanlog",)
    _tends_to = "the Pareto"

    @staticmethod
    def _form(*values: float) -> Form:
        meanlog, sdlog = values
        return stats.lognorm, (sdlog, 0, power_of(math.e, meanlog))

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return meanlog, sdlog

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        return Normal._log_pdf_at(np.log(x), *values) - np.log(x)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        return Normal._log_sf_at(np.log(x), *values)

    @cached_property
    def _decay(self) -> Decay:
        return Decay()

    def _standard_moment(self, order: float) -> float:
        _, sdlog = self._values
        return np.exp((order * sdlog) ** 2 / 2)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        _, sdlog = self._values
        return special.ndtr(sdlog - np.log(z) / sdlog)

    def var(self) -> float:
        _, sdlog = self._values
        return self.moment(2) * -math.expm1(-(sdlog**2))
