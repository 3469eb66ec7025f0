"""How a column becomes levels or a curve, the same at fit and at quote."""

from tariff.factors.coded import UNUSABLE, Coded
from tariff.factors.labels import MISSING, label, match_levels
from tariff.factors.terms import Bands, Levels, Linear, Term, factor_names

__all__ = [
    "MISSING",
    "UNUSABLE",
    "Bands",
    "Coded",
    "Levels",
    "Linear",
    "Term",
    "factor_names",
    "label",
    "match_levels",
]
