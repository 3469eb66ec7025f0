"""One solver, the estimators on it, and variable reduction."""

from tariff.models.binomial import BinomialGLM
from tariff.models.comparing import nested_test
from tariff.models.frequency_severity import FrequencySeverity
from tariff.models.glm import GammaGLM, PoissonGLM
from tariff.models.log_linear import LogLinear
from tariff.models.minimum_bias import BaileyJung, BaileySimon
from tariff.models.negative_binomial import NegativeBinomialGLM
from tariff.models.reduction import VariableReduction
from tariff.models.tweedie import TweedieGLM

__all__ = [
    "BaileyJung",
    "BaileySimon",
    "BinomialGLM",
    "FrequencySeverity",
    "GammaGLM",
    "LogLinear",
    "NegativeBinomialGLM",
    "PoissonGLM",
    "TweedieGLM",
    "VariableReduction",
    "nested_test",
]
