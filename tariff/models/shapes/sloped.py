"""A factor that is a curve: a slope, an offset, a spline, or a slope for each level."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from tariff.factors import Coded, Fixed, Linear, Spline, Term
from tariff.models.shapes.splines import SplineBasis


@dataclass(frozen=True, eq=False)
class Sloped(Coded):
    """`basis[codes]` are its columns. An interaction keeps its `sides`, a spline its `spline`."""

    _: KW_ONLY
    basis: np.ndarray
    sides: tuple[Coded, ...] = ()
    spline: SplineBasis | None = None

    @property
    def held(self) -> np.ndarray:
        return np.full(self.basis.shape[1], isinstance(self.term, Fixed))

    @property
    def start(self) -> np.ndarray:
        """An offset is a slope of 1 on the logarithm."""
        return self.held.astype(float)

    @property
    def penalised(self) -> np.ndarray:
        return np.zeros(self.basis.shape[1], bool)

    def supported(self, totals: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        return np.ones(self.basis.shape[1], bool)


def sloped(term: Term, factor: Coded, rows: np.ndarray, base: object) -> Sloped:
    """The term on the codes of its `Linear` input. `rows` are those of each cell."""
    assert isinstance(factor.term, Linear)
    if not isinstance(term, Spline):
        basis = factor.term.scaled(factor.levels)[:, None]
        return Sloped(term, factor.levels, factor.codes, basis=basis)
    spline = SplineBasis.placed(term, factor.levels, factor.totals(rows), base)
    return Sloped(term, factor.levels, factor.codes, basis=spline(factor.levels), spline=spline)
