"""The eight classical premium principles."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tariff.losses.book import BookLoss
from tariff.losses.distribution import Distribution, Floats
from tariff.premium.principle import Principle


@dataclass(frozen=True, repr=False)
class Net(Principle):
    """E[X]. Coherent, and without any loading.

    >>> Net()([0, 100])
    50.0
    """

    name = "net"
    additive = True

    def premium(self, risk: Distribution) -> Floats:
        return risk.mean()


@dataclass(frozen=True, repr=False)
class Loaded(Principle):
    """A principle whose loading grows with `a`, and is nil at 0."""

    a: float

    def __post_init__(self) -> None:
        self._require("a", lambda a: 0 <= a < math.inf, "to be a finite number of at least 0")

    @property
    def denied(self) -> tuple[str, ...]:
        return self.fails if self.a else ()


class ExpectedValue(Loaded):
    """(1 + a) · E[X]. It loads even a certain loss.

    >>> ExpectedValue(0.2)([0, 100])
    60.0
    """

    name = "expected-value"
    example = (0.1,)
    fails = ("translation",)
    additive = True

    def premium(self, risk: Distribution) -> Floats:
        return (1 + self.a) * risk.mean()


class Variance(Loaded):
    """E[X] + a · Var(X). `a` is per unit of currency.

    >>> Variance(0.01)([0, 100])
    75.0
    """

    name = "variance"
    example = (0.001,)
    fails = ("monotonicity", "homogeneity", "subadditivity")
    additive = True
    needs = "the variance"

    def premium(self, risk: Distribution) -> Floats:
        return risk.mean() + (self.a * risk.var() if self.a else 0)


class StandardDeviation(Loaded):
    """E[X] + a · sd(X). Subadditive, but it can charge more than the largest possible loss.

    >>> StandardDeviation(0.5)([0, 100])
    75.0
    """

    name = "standard-deviation"
    example = (0.5,)
    fails = ("monotonicity",)
    needs = "the variance"

    def premium(self, risk: Distribution) -> Floats:
        return risk.mean() + (self.a * risk.std() if self.a else 0)


class Exponential(Loaded):
    """log E[exp(aX)] / a, the price of an insurer whose risk aversion is `a` per unit of currency.

    >>> round(Exponential(0.01)([0, 100]), 4)
    62.0115
    """

    name = "exponential"
    example = (0.001,)
    fails = ("homogeneity", "subadditivity")
    additive = True
    needs = "the exponential moment E[exp(aX)]"

    def premium(self, risk: Distribution) -> Floats:
        return risk.cumulant(self.a) / self.a if self.a else risk.mean()


class Esscher(Loaded):
    """E[X exp(aX)] / E[exp(aX)]. `a` is per unit of currency.

    >>> round(Esscher(0.01)([0, 100]), 4)
    73.1059
    """

    name = "esscher"
    example = (0.001,)
    fails = ("monotonicity", "homogeneity", "subadditivity")
    additive = True
    needs = "the exponential moment E[exp(aX)]"

    def premium(self, risk: Distribution) -> Floats:
        return risk.tilted_mean(self.a)


@dataclass(frozen=True, repr=False)
class VaR(Principle):
    """The least amount that covers the loss with probability `level`. It ignores all beyond.

    >>> VaR(0.75)([0, 0, 10, 100])
    10.0
    """

    name = "var"
    example = (0.99,)
    fails = ("subadditivity",)

    level: float

    def __post_init__(self) -> None:
        self._require("level", lambda level: 0 < level < 1, "between 0 and 1, such as 0.99")

    def premium(self, risk: Distribution) -> Floats:
        return risk.ppf(self.level)


@dataclass(frozen=True, repr=False)
class TVaR(Principle):
    """The mean of VaR over all levels above `level`. Coherent, for risks with atoms too.

    >>> TVaR(0.5)([0, 0, 10, 100])
    55.0
    """

    name = "tvar"
    example = (0.99,)

    level: float

    def __post_init__(self) -> None:
        self._require("level", lambda level: 0 <= level < 1, "from 0 to below 1, such as 0.99")

    def premium(self, risk: Distribution) -> Floats:
        return risk.tvar(self.level)

    def allocate(self, book: BookLoss) -> np.ndarray:
        """Euler's rule: each class pays its mean loss over the book's worst outcomes."""
        exceeds = book.exceeds_with_claim(book.ppf(self.level))
        return book.classes.mean() * exceeds / (1 - self.level)
