"""Terms as the solver sees them: groups of levels, pairs of groups, and curves on a basis."""

from tariff.models.shapes.grouped import Grouped
from tariff.models.shapes.paired import Paired
from tariff.models.shapes.shaping import Shaped, shape
from tariff.models.shapes.sloped import Sloped

__all__ = ["Grouped", "Paired", "Shaped", "Sloped", "shape"]
