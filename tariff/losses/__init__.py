"""Distributions of losses, with SciPy's methods: counts, sizes, covers and their fits."""

from tariff.losses.covers.layer import Layer
from tariff.losses.covers.tables import (
    deductible_relativities,
    increased_limit_factors,
    limited_expected_value,
)
from tariff.losses.sizes.fitting import SeverityFit, fit_severity
from tariff.losses.sizes.matching import claim_size
from tariff.losses.sizes.mixture import Mixture, Spliced
from tariff.losses.sizes.ranking import compare_severities
from tariff.losses.sizes.transforms import Exponentiated, Powered, Scaled
from tariff.losses.tails import hill, loss_size_index, mean_excess

__all__ = [
    "Exponentiated",
    "Layer",
    "Mixture",
    "Powered",
    "Scaled",
    "SeverityFit",
    "Spliced",
    "claim_size",
    "compare_severities",
    "deductible_relativities",
    "fit_severity",
    "hill",
    "increased_limit_factors",
    "limited_expected_value",
    "loss_size_index",
    "mean_excess",
]
