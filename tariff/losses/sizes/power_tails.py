"""The families whose tail falls as a power, under the parameter names of R's actuar."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special, stats

from tariff.losses.distribution import Floats
from tariff.losses.numerics.decay import Decay
from tariff.losses.numerics.special import (
    log_beta,
    log_beta_prime_survival,
)
from tariff.losses.sizes.families import Gamma
from tariff.losses.sizes.family import Family, Form, Values
from tariff.losses.sizes.standard import burr, log_gamma


class LogGamma(Family):
    """log(X / threshold) is gamma. The threshold is 1 unless given, and is never fitted."""

    name, _names = "loggamma", ("shapelog", "ratelog", "threshold")

    @staticmethod
    def _form(*values: float) -> Form:
        shapelog, ratelog, threshold = values
        return log_gamma, (shapelog, ratelog, 0, threshold)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return (meanlog / sdlog) ** 2, abs(meanlog) / sdlog**2, 1.0

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shapelog, ratelog, threshold = values
        return Gamma._log_pdf_at(np.log(x / threshold), shapelog, ratelog) - np.log(x)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shapelog, ratelog, threshold = values
        return Gamma._log_sf_at(np.log(np.maximum(x / threshold, 1)), shapelog, ratelog)

    @cached_property
    def _decay(self) -> Decay:
        _, ratelog, _ = self._values
        return Decay(ratelog)

    def _standard_moment(self, order: float) -> float:
        shapelog, ratelog, _ = self._values
        return np.exp(-shapelog * math.log1p(-order / ratelog))

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shapelog, ratelog, _ = self._values
        return special.gammaincc(shapelog, (ratelog - 1) * np.log(z))


class Pareto(Family):
    """S(x) = (threshold / x)^shape, from the threshold on."""

    name, _names = "pareto", ("shape", "threshold")

    @staticmethod
    def _form(*values: float) -> Form:
        shape, threshold = values
        return stats.pareto, (shape, 0, threshold)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return 1 / sdlog, math.exp(meanlog - sdlog)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape, threshold = values
        return np.log(shape) - np.log(x) - shape * np.log(x / threshold)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape, threshold = values
        return -shape * np.log(np.maximum(x / threshold, 1))

    @cached_property
    def _decay(self) -> Decay:
        shape, _ = self._values
        return Decay(shape)

    def _standard_moment(self, order: float) -> float:
        shape, _ = self._values
        return shape / (shape - order)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape, _ = self._values
        return z ** (1 - shape)


class Lomax(Family):
    """The two-parameter Pareto: S(x) = (λ / (λ + x))^α, with shape α and scale λ."""

    name, _names = "lomax", ("shape", "scale")
    _tends_to = "the exponential or the Pareto"

    @staticmethod
    def _form(*values: float) -> Form:
        shape, scale = values
        return stats.lomax, (shape, 0, scale)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        shape = min(2, 2 / sdlog)
        return shape, shape * math.exp(meanlog)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape, scale = values
        return np.log(shape / scale) - (shape + 1) * np.log1p(x / scale)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape, scale = values
        return -shape * np.log1p(x / scale)

    @cached_property
    def _decay(self) -> Decay:
        shape, _ = self._values
        return Decay(shape)

    @property
    def _head(self) -> float:
        return 1.0

    def _standard_moment(self, order: float) -> float:
        shape, _ = self._values
        return special.gamma(1 + order) * special.poch(shape, -order)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape, _ = self._values
        return np.exp(np.log1p(shape * z) - shape * np.log1p(z))


class ThreeParameterPareto(Family):
    """f(x) ∝ x^(k − 1) / (λ + x)^(α + k), with shape1 α, shape2 k and scale λ."""

    name, _names = "three_parameter_pareto", ("shape1", "shape2", "scale")
    _tends_to = "the gamma or its reciprocal"

    @staticmethod
    def _form(*values: float) -> Form:
        shape1, shape2, scale = values
        return stats.betaprime, (shape2, shape1, 0, scale)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        shape = 2 / sdlog**2 + min(0.5, 1 / sdlog)
        return shape, shape, math.exp(meanlog)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape1, shape2, scale = values
        kernel = shape1 * np.log1p(x / scale) + shape2 * np.log1p(scale / x)
        return -kernel - np.log(x) - log_beta(shape1, shape2)

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape1, shape2, scale = values
        return log_beta_prime_survival(x / scale, shape1, shape2)

    @cached_property
    def _decay(self) -> Decay:
        shape1, _, _ = self._values
        return Decay(shape1)

    @property
    def _head(self) -> float:
        _, shape2, _ = self._values
        return shape2

    def _standard_moment(self, order: float) -> float:
        shape1, shape2, _ = self._values
        return special.poch(shape2, order) * special.poch(shape1, -order)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape1, shape2, _ = self._values
        return stats.betaprime.sf(z, shape2 + 1, shape1 - 1)

    def isf(self, q: Floats) -> Floats:
        shape1, shape2, scale = self._values
        # 1 / X is of the same family, and SciPy's own `isf` loses the far tail.
        with np.errstate(divide="ignore"):
            return scale / stats.betaprime.ppf(q, shape1, shape2)


class Burr(Family):
    """S(x) = (1 + (x / scale)^shape2)^(−shape1)."""

    name, _names = "burr", ("shape1", "shape2", "scale")
    _tends_to = "the Weibull or the Pareto"

    @staticmethod
    def _form(*values: float) -> Form:
        shape1, shape2, scale = values
        return burr, (shape2, shape1, 0, scale)

    @staticmethod
    def _guess(meanlog: float, sdlog: float) -> Values:
        return 1.0, math.pi / math.sqrt(3) / sdlog, math.exp(meanlog)

    @staticmethod
    def _log_pdf_at(x: Floats, *values: Floats) -> Floats:
        shape1, shape2, scale = values
        y = shape2 * (np.log(x) - np.log(scale))
        bend = np.log1p(np.exp(-abs(y)))
        kernel = np.minimum(y, 0) - bend - shape1 * (np.maximum(y, 0) + bend)
        return np.log(shape1 * shape2) - np.log(x) + kernel

    @staticmethod
    def _log_sf_at(x: Floats, *values: Floats) -> Floats:
        shape1, shape2, scale = values
        return -shape1 * np.logaddexp(0, shape2 * (np.log(x) - np.log(scale)))

    @cached_property
    def _decay(self) -> Decay:
        shape1, shape2, _ = self._values
        return Decay(shape1 * shape2)

    @property
    def _head(self) -> float:
        _, shape2, _ = self._values
        return shape2

    def _standard_moment(self, order: float) -> float:
        shape1, shape2, _ = self._values
        return special.gamma(1 + order / shape2) * special.poch(shape1, -order / shape2)

    def _share_above(self, z: np.ndarray) -> np.ndarray:
        shape1, shape2, _ = self._values
        a, b, y = shape1 - 1 / shape2, 1 + 1 / shape2, shape2 * np.log(z)
        # Where expit(−y) underflows, the first term of the series is exact.
        far = np.exp(-a * y - special.betaln(a, b)) / a
        return np.where(y > 600, far, special.betainc(a, b, special.expit(-y)))
