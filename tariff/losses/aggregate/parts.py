"""The claim sizes that sums and splits of totals make. Observed claims stay a list of amounts."""

from __future__ import annotations

import numpy as np

from tariff.losses.covers.layer import Layer
from tariff.losses.distribution import Distribution
from tariff.losses.finite import Finite
from tariff.losses.sizes.mixture import Mixture, UpTo


def pooled(sizes: list[Distribution], claims: list[float]) -> Distribution:
    """A claim of several lines: from each with its share of the expected claims."""
    parts: list[tuple[Distribution, float]] = []
    for size, share in zip(sizes, np.divide(claims, sum(claims)), strict=True):
        if type(size) is Mixture:
            parts += zip(size.risks, share * size.weights, strict=True)
        else:
            parts.append((size, share))
    lists = [(law.outcomes, law.probabilities * w) for law, w in parts if isinstance(law, Finite)]
    if len(lists) == len(parts):
        return Finite(*np.concatenate(lists, axis=1))
    return Mixture(*zip(*parts, strict=True))


def part(size: Distribution, threshold: float, *, large: bool) -> tuple[Distribution, float]:
    """The claims on one side of a threshold, and their share of all."""
    share = float(size.sf(threshold) if large else size.cdf(threshold))
    if not share:
        return Finite(np.zeros(1)), share
    if isinstance(size, Finite):
        kept = (size.outcomes > threshold) == large
        return Finite(size.outcomes[kept], size.probabilities[kept] / share), share
    if large:
        return Layer(size, threshold, franchise=True, per="payment"), share
    return UpTo(size, threshold), share
