"""How a column becomes levels or a curve, the same at fit and at quote."""

from tariff.factors.coded import UNUSABLE, Coded
from tariff.factors.derived import Fixed, Interaction, Spline
from tariff.factors.labels import MISSING, label, match_levels
from tariff.factors.tabular import Tabular
from tariff.factors.term import Term, factor_names
from tariff.factors.terms import Bands, Levels, Linear

__all__ = [
    "MISSING",
    "UNUSABLE",
    "Bands",
    "Coded",
    "Fixed",
    "Interaction",
    "Levels",
    "Linear",
    "Spline",
    "Tabular",
    "Term",
    "factor_names",
    "label",
    "match_levels",
]
