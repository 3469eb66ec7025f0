"""The `Tariff`: quoting, adjusting, saving and exporting."""

from tariff.rating.tariff import Tariff

__all__ = ["Tariff"]
