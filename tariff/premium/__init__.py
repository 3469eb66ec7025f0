"""Premium principles, the check of their coherence, and the loading of a tariff."""

from tariff.premium.classical import (
    Esscher,
    ExpectedValue,
    Exponential,
    Net,
    StandardDeviation,
    TVaR,
    VaR,
    Variance,
)
from tariff.premium.coherence import check_coherence
from tariff.premium.pricing import price

__all__ = [
    "Esscher",
    "ExpectedValue",
    "Exponential",
    "Net",
    "StandardDeviation",
    "TVaR",
    "VaR",
    "Variance",
    "check_coherence",
    "price",
]
