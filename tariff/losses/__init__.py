"""Distributions of losses, with SciPy's methods: counts, sizes, covers and their fits."""

from tariff.losses.covers.layer import Layer
from tariff.losses.covers.tables import (
    deductible_relativities,
    increased_limit_factors,
    limited_expected_value,
)
from tariff.losses.sizes.matching import claim_size
from tariff.losses.sizes.mixture import Mixture, Spliced
from tariff.losses.sizes.transforms import Exponentiated, Powered, Scaled

__all__ = [
    "Exponentiated",
    "Layer",
    "Mixture",
    "Powered",
    "Scaled",
    "Spliced",
    "claim_size",
    "deductible_relativities",
    "increased_limit_factors",
    "limited_expected_value",
]
