"""How fast a tail falls, which says exactly which moments exist."""

from __future__ import annotations

import math
from typing import NamedTuple

from tariff.losses.distribution import Distribution


class Decay(NamedTuple):
    """E[Xᵏ] is finite for k below `order`, and far out log P(X > x) ~ −`rate` · x^`power`."""

    order: float = math.inf
    power: float = 0.0
    rate: float = 0.0

    @property
    def steepest_tilt(self) -> float:
        """The least t for which E[exp(tX)] diverges."""
        if math.isclose(self.power, 1, rel_tol=1e-12):
            return self.rate
        return math.inf if self.power > 1 else 0.0

    def scaled(self, factor: float) -> Decay:
        """The decay of factor · X."""
        if not 0 < self.power < math.inf:
            return self
        return self._replace(rate=self.rate * power_of(factor, -self.power))


BOUNDED = Decay(math.inf, math.inf, math.inf)


def power_of(base: float, exponent: float) -> float:
    """Python raises an error where a power overflows."""
    try:
        return base**exponent
    except OverflowError:
        return math.inf


def decay_of(law: Distribution) -> Decay | None:
    """None for a law that does not know, such as the total of many claims."""
    return BOUNDED if math.isfinite(law.support()[1]) else getattr(law, "_decay", None)
