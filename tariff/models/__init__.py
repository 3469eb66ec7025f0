"""One solver, the estimators on it, and variable reduction."""

from tariff.models.frequency_severity import FrequencySeverity
from tariff.models.glm import GammaGLM, PoissonGLM, TweedieGLM
from tariff.models.log_linear import LogLinear
from tariff.models.minimum_bias import BaileyJung, BaileySimon
from tariff.models.reduction import VariableReduction

__all__ = [
    "BaileyJung",
    "BaileySimon",
    "FrequencySeverity",
    "GammaGLM",
    "LogLinear",
    "PoissonGLM",
    "TweedieGLM",
    "VariableReduction",
]
