"""One fit of one family to a set of cells: the mathematics, with no warnings and no policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from tariff.errors import DataError, listed
from tariff.factors import Term
from tariff.models.aliasing import Alias, find_aliases, is_determined
from tariff.models.design import Design
from tariff.models.families import Family
from tariff.models.solver import Problem, Solution, solve
from tariff.portfolio.cells import Cells


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved model.

    A level without claims has the rate zero in the limit. Its cells are left out of `live`, the
    cells that the solver sees, so everything else is what it would be without them.
    """

    cells: Cells
    live: Cells
    is_live: np.ndarray
    problem: Problem
    solution: Solution
    aliases: list[Alias]
    bases: Mapping[Term, int]

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    def rate(self) -> np.ndarray:
        """The fitted rate of each live cell."""
        return np.exp(self.problem.floored(self.solution.eta))

    @cached_property
    def deviance(self) -> float:
        return 0.0 if self._is_exact else self.family.deviance(self.live, self.rate)

    @cached_property
    def pearson(self) -> float:
        return 0.0 if self._is_exact else self.family.pearson(self.live, self.rate)

    @cached_property
    def null_deviance(self) -> float:
        cells = occupied(self.cells)
        return self.family.deviance(cells, np.full(len(cells), self.family.null_rate(cells)))

    @property
    def df_residual(self) -> int:
        return int(self.live.rows.sum() - self.problem.free.sum())

    @property
    def _is_exact(self) -> bool:
        return self.solution.converged and not self.df_residual

    @cached_property
    def parameters(self) -> int:
        """The rank of the model. A level without claims counts, for it too was fitted."""
        cells = occupied(self.cells)
        if len(cells) == len(self.live):
            return int(self.problem.free.sum())
        return int(_identified(Design(cells), cells, self.cells.level_volumes, self.bases)[0].sum())

    def per_df(self, statistic: float) -> float:
        """A dispersion: the statistic over the residual degrees of freedom, if there are any."""
        return statistic / self.df_residual if self.df_residual else np.nan

    def variances(self) -> np.ndarray:
        """Of each column's coefficient, at dispersion 1; NaN for a column that is held."""
        hessian, free = self.solution.hessian, self.problem.free
        information = self.family.information(self.live.volume, self.rate)
        variances = np.full(len(free), np.nan)
        try:
            if information is not None:
                hessian = self.problem.design.hessian(information).restricted(free).factorise()
        except LinAlgError:
            return variances
        variances[free] = hessian.variances()
        return variances


def fit_cells(cells: Cells, family: Family, bases: Mapping[Term, int], max_iter: int = 100) -> Fit:
    """Fit the family. `bases` gives the base level of every coded factor; each has claims."""
    is_live = cells.volume > 0
    for factor, totals in zip(cells.factors, cells.level_totals, strict=True):
        if not totals.all():
            is_live &= (totals > 0).take(factor.codes)
    live = cells if is_live.all() else cells.take(np.flatnonzero(is_live))
    design = Design(live)
    free, aliases = _identified(design, live, cells.level_totals, bases)
    problem = Problem(design, family, live, free)
    try:
        solution = solve(problem, max_iter)
    except LinAlgError:
        raise DataError(
            f"The factors {listed(map(repr, cells.names))} cannot be told apart on these rows, "
            "whose volumes or rates differ too widely. Check the extreme rows, or drop a factor."
        ) from None
    return Fit(cells, live, is_live, problem, solution, aliases, bases)


def occupied(cells: Cells) -> Cells:
    """The cells that have volume. In a severity model, most have none."""
    return cells if (cells.volume > 0).all() else cells.take(np.flatnonzero(cells.volume > 0))


def _identified(
    design: Design, cells: Cells, support: Sequence[np.ndarray], bases: Mapping[Term, int]
) -> tuple[np.ndarray, list[Alias]]:
    """The columns that the data determine: not a base, not without support, and not aliased."""
    free = design.spread(support) > 0
    free[0] = True
    for factor, columns in zip(cells.factors, design.columns, strict=True):
        if not factor.is_curve:
            free[columns.start + bases[factor.term]] = False
    # What the few cells with claims determine, all cells do.
    if len(cells.with_claims) < len(cells) / 2 and is_determined(
        design.take(cells.with_claims), free
    ):
        return free, []
    aliases = find_aliases(design, free)
    free[[alias.column for alias in aliases]] = False
    return free, aliases
