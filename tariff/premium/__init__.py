"""Premium principles, the check of their coherence, and the loading of a tariff."""

from tariff.premium.calibration import calibrate, compare_principles
from tariff.premium.capital import CostOfCapital, Dutch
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
from tariff.premium.deflator import Deflator
from tariff.premium.distortion import Distortion, DualPower, ProportionalHazards, Wang
from tariff.premium.gross import Charges, GrossPremium
from tariff.premium.mean_value import MeanValue, Orlicz, Swiss
from tariff.premium.pricing import price
from tariff.premium.principle import Principle, Risk
from tariff.premium.utility import PowerUtility, Utility

__all__ = [
    "Charges",
    "CostOfCapital",
    "Deflator",
    "Distortion",
    "DualPower",
    "Dutch",
    "Esscher",
    "ExpectedValue",
    "Exponential",
    "GrossPremium",
    "MeanValue",
    "Net",
    "Orlicz",
    "PowerUtility",
    "Principle",
    "ProportionalHazards",
    "Risk",
    "StandardDeviation",
    "Swiss",
    "TVaR",
    "Utility",
    "VaR",
    "Variance",
    "Wang",
    "calibrate",
    "check_coherence",
    "compare_principles",
    "price",
]
