"""The small risks on which each axiom is tried, the easiest to read first.

Losses are never negative. Amounts and probabilities are round and span many powers of ten,
because a principle with a small parameter goes wrong only at one end of those scales.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

Numbers = tuple[float, ...]

_AMOUNTS = [float(f"1e{power}") for power in (*range(2, 22), *range(1, -10, -1), 25, 30)]
_RARE = [float(f"{digit}e-{power}") for power in range(1, 13) for digit in (5, 3, 2.5, 2, 1)]
_COMMON = [0.5, 0.1, 0.01]
_RANDOM_TRIALS = 150
_SEED = 1960


@dataclass(frozen=True)
class Trial:
    """States with these `probabilities`, the losses `x` in them, and `y` or a `constant`."""

    probabilities: Numbers
    x: Numbers
    y: Numbers | None = None
    constant: float | None = None


def normalisation() -> Iterator[Trial]:
    yield Trial((1.0,), (0.0,))


def monotonicity() -> Iterator[Trial]:
    """X ≤ Y in every state."""
    for p, amount in _scales():
        yield Trial((p, _rest(p)), (0, amount), (amount, amount))
        yield Trial((_rest(p), p), (0, amount), (amount / 2, amount))
        yield Trial((_rest(p), p), (0, amount), (0, 2 * amount))
    for probabilities, x, y in _random():
        yield Trial(probabilities, x, tuple(map(max, x, y)))


def translation() -> Iterator[Trial]:
    for p, amount in _scales():
        yield Trial((_rest(p), p), (0, amount), constant=amount)
    for probabilities, x, y in _random():
        yield Trial(probabilities, x, constant=max(y) or 1.0)


def homogeneity() -> Iterator[Trial]:
    for p, amount in _scales():
        yield Trial((_rest(p), p), (0, amount), constant=2.0)
        yield Trial((_rest(p), p), (0, amount), constant=10.0)
    for probabilities, x, _ in _random():
        yield Trial(probabilities, x, constant=0.5)


def subadditivity() -> Iterator[Trial]:
    """Losses that never meet, that always do, and that nearly always do."""
    for p, amount in _scales():
        yield Trial((_rest(p), p), (0, amount), (0, amount))
        if p < 0.5:
            yield Trial((_rest(2 * p), p, p), (0, amount, 0), (0, 0, amount))
        else:
            yield Trial((p, p), (amount, 0), (0, amount))
    for p in _RARE:
        both, one = float(f"{0.99 * p:.4g}"), float(f"{0.01 * p:.4g}")
        yield Trial((_rest(p + one), both, one, one), (0, 100, 100, 0), (0, 100, 0, 100))
    for probabilities, x, y in _random():
        yield Trial(probabilities, x, y)


def _rest(p: float) -> float:
    return round(1 - p, 15)


@cache
def _scales() -> list[tuple[float, float]]:
    """Every probability at a few amounts, and every amount at a few probabilities."""
    return list(
        dict.fromkeys(
            [(p, 100.0) for p in _RARE]
            + [(p, amount) for amount in _AMOUNTS for p in _COMMON]
            + [(p, amount) for amount in (1e6, 1e12) for p in _RARE]
            + [(p, amount) for amount in _AMOUNTS for p in (1e-4, 1e-6)]
        )
    )


@cache
def _random() -> list[tuple[Numbers, Numbers, Numbers]]:
    """Two losses on three to five states, some rare, for faults that no pattern foresees."""
    generator = np.random.default_rng(_SEED)
    trials = []
    for number in range(_RANDOM_TRIALS):
        states = 3 + number * 3 // _RANDOM_TRIALS
        rarity = generator.choice([2, 2, 3, 4], states - 1)
        rare = (generator.integers(1, 25, states - 1) / 10.0**rarity).tolist()
        amount = 10.0 ** generator.integers(0, 10)
        x, y = (generator.integers(0, 10, (2, states)) * amount).tolist()
        trials.append(((_rest(sum(rare)), *rare), tuple(x), tuple(y)))
    return trials
