"""Random draws from any law."""

from __future__ import annotations

from typing import Any

import numpy as np

from tariff.losses.distribution import Distribution, Floats


def generator(random_state: Any) -> Any:
    if isinstance(random_state, np.random.RandomState):
        return random_state
    return np.random.default_rng(random_state)


def by_inversion(law: Distribution, size: Any, random_state: Any) -> Floats:
    return law.isf(np.maximum(generator(random_state).random(size), 2.0**-54))


def draw(law: Distribution, size: Any, random_state: Any) -> Floats:
    if hasattr(law, "rvs"):
        return law.rvs(size=size, random_state=random_state)
    return by_inversion(law, size, random_state)
