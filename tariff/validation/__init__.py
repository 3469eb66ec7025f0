"""How well a tariff fits experience that it has not seen."""

from tariff.validation.scorers import deviance_scorer

__all__ = ["deviance_scorer"]
