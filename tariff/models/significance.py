"""Tests of a factor by the deviance that is lost without it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from tariff.errors import ConvergenceWarning, DataError, warn
from tariff.models.fit import Fit, fit_cells
from tariff.portfolio.threads import side_by_side

COLUMNS = ["df", "deviance_change", "statistic", "p_value"]
Result = tuple[int, float, float, float]
# A deviance below this share of the null deviance is rounding error.
_EXACT = 1e-13


@dataclass(frozen=True)
class Tester:
    """The "chi2" test of ΔD / dispersion, or the "f" test of (ΔD / df) / (D / df_residual)."""

    fit: Fit
    test: str
    dispersion: float
    max_iter: int

    def __post_init__(self) -> None:
        fit = self.fit
        if not fit.cells.factors:
            return
        if self.test == "f" and fit.cells.is_sparse:
            raise DataError(
                "The F test does not hold when most observations have no claim, as with policy "
                'rows: it finds pure noise significant. Use test="chi2".'
            )
        if self.test == "f" or self.dispersion != 1:
            if not fit.df_residual:
                raise DataError(
                    "The model has as many parameters as observations, so no residual degrees of "
                    "freedom are left to test against. Use fewer factors, or finer data."
                )
            if fit.deviance <= _EXACT * fit.null_deviance:
                raise DataError(
                    "The model fits every observation exactly, so there is no scatter to test "
                    "against. Check that the data are observed and not themselves a tariff."
                )

    def candidates(self) -> Iterator[tuple[int, Fit, Result]]:
        """For each factor, its position, the fit without it, and its test."""
        fit = self.fit
        fits = side_by_side(self._without, range(len(fit.cells.factors)), len(fit.cells))
        for position, smaller in enumerate(fits):
            if not (smaller.solution.converged or smaller.solution.drifts):
                warn(
                    f"The model without {fit.cells.names[position]!r} has not converged, so its "
                    "test is unreliable. Raise max_iter.",
                    ConvergenceWarning,
                )
            yield position, smaller, self.against(smaller)

    def _without(self, position: int) -> Fit:
        fit = self.fit
        cells = fit.cells.only([term for i, term in enumerate(fit.cells.terms) if i != position])
        cells = cells.merged() if fit.family.merges else cells
        return fit_cells(cells, fit.family, fit.bases, self.max_iter)

    def against(self, smaller: Fit) -> Result:
        """The values of `COLUMNS`. A factor that adds no parameter has no test."""
        fit = self.fit
        df = fit.parameters - smaller.parameters
        if df == 0:
            return 0, 0.0, np.nan, np.nan
        change = max(smaller.deviance - fit.deviance, 0.0)
        if self.test == "f":
            f = change / df / fit.per_df(fit.deviance)
            return df, change, f, float(special.fdtrc(df, fit.df_residual, f))
        if not self.dispersion < np.inf:
            raise DataError(
                "The dispersion cannot be computed, so no factor can be tested. "
                "Check the factors and the exposure for extreme values."
            )
        chi2 = change / self.dispersion
        return df, change, chi2, float(special.chdtrc(df, chi2))

    def drop1(self) -> pd.DataFrame:
        names = pd.Index(self.fit.cells.names, name="factor")
        rows = [result for _, _, result in self.candidates()]
        return pd.DataFrame(rows, index=names, columns=COLUMNS)

    def weakest(self) -> tuple[int, Fit, Result]:
        """The least significant factor, the fit without it, and its test.

        One that adds no parameter comes before all others, and of equals the later yields.
        """
        return max(
            self.candidates(), key=lambda each: (each[2][3] if each[2][0] else np.inf, each[0])
        )
