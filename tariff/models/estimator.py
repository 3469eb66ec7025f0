"""The estimators of one ratio: sum the rows, fit the cells, and state the result."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from tariff.errors import ConvergenceWarning, DataError, FitWarning, check_choice, figure
from tariff.models import findings
from tariff.models.base import TariffEstimator, sources
from tariff.models.bases import Bases, choose_bases
from tariff.models.effects import as_tariff, estimate
from tariff.models.families import Family
from tariff.models.fit import Fit, fit_cells, occupied
from tariff.models.relativities import NORMAL_QUANTILE, cell_rates, relativity_table
from tariff.models.significance import Tester
from tariff.models.summary import Summary, page
from tariff.portfolio.cells import Cells
from tariff.portfolio.frames import Source
from tariff.portfolio.outcomes import SingleRatio
from tariff.portfolio.summing import sum_rows
from tariff.portfolio.threads import serial_blas

# Whole numbers that scatter more than this are amounts. Counts of large classes reach about 50.
_DISPERSION_OF_AMOUNTS = 100

_CLAIM_FREE_RATING = {
    "shrink": "Each is rated at its factor's mean relativity over 1 + the claims expected of it.",
    "zero": "Each is rated 0, and so insured for free.",
}


@dataclass(frozen=True)
class Task:
    """Cells to fit. `part` is "Frequency" or "Severity" within a model of both."""

    cells: Cells
    bases: Bases
    part: str = ""


class RatioEstimator(TariffEstimator):
    """An estimator of one total over one volume, which needs only the cells."""

    def fit(
        self, X: Any, y: Source, sample_weight: Source = None, *, exposure: Source = None
    ) -> Self:
        """Fit totals `y` over `exposure`, or rates `y` whose volume is `sample_weight`.

        Each of the three is an array, matched to `X` by position, or the name of a column.
        """
        self._forget()
        outcomes = SingleRatio(
            sources(y, exposure=exposure, sample_weight=sample_weight), self._power
        )
        portfolio = sum_rows(X, [self._option("factors")], outcomes, self._option("invalid"))
        (cells,) = portfolio.cells
        with serial_blas():
            self._fit_task(Task(cells, choose_bases(cells, self._option("base"))))
        self._remember(X, portfolio.columns, outcomes)
        return self

    @abstractmethod
    def _fit_task(self, task: Task) -> None:
        """Set the fitted attributes."""

    @property
    @abstractmethod
    def _fitter(self) -> Fitter:
        """The estimator that holds the options or, once fitted, the result."""


class Fitter(RatioEstimator):
    """A method of fitting relativities. Its options are those of every estimator.

    factors : column names and terms, or `None` for every column of `X`.
    base : "largest" by volume, "first", or `{factor: level}`.
    invalid : "error" refuses invalid rows; "drop" reports them and leaves them out.
    unseen : "error" refuses to quote a level not seen in the fit; "base" charges the base level.
    claim_free : a level with exposure and no claims is shrunk ("shrink"), free ("zero"),
        or refused ("error").
    balance : scale the base rate so that the fitted total is the observed one.
    max_iter : the most Newton steps to take.
    """

    _title: ClassVar[str]
    # The classical methods are defined on the summed table, and a cell is their observation.
    _on_cells: ClassVar[bool] = False
    _only_test: ClassVar[str | None] = None

    def __init__(
        self,
        factors: Any = None,
        *,
        base: Any = "largest",
        invalid: str = "error",
        unseen: str = "error",
        claim_free: str = "shrink",
        balance: bool = False,
        max_iter: int = 100,
    ) -> None:
        self.factors = factors
        self.base = base
        self.invalid = invalid
        self.unseen = unseen
        self.claim_free = claim_free
        self.balance = balance
        self.max_iter = max_iter

    def drop1(self, test: str = "chi2") -> pd.DataFrame:
        """Test each factor against the model without it, by "chi2" or "f"."""
        check_is_fitted(self)
        with serial_blas():
            return self._tester(self._fit, test).drop1()

    def residuals(
        self,
        X: Any = None,
        y: Source = None,
        sample_weight: Source = None,
        *,
        exposure: Source = None,
        kind: str = "deviance",
    ) -> pd.Series:
        """The "deviance" or "pearson" residuals of the rows of `X`, or of the fitted cells.

        Columns that were named in `fit` are used again. A row that has no volume gets NaN.
        """
        check_is_fitted(self)
        if isinstance(X, str):
            X, kind = None, X
        check_choice("kind", kind, ["deviance", "pearson"])
        family = self._fit.family
        formula = family.deviance_residuals if kind == "deviance" else family.pearson_residuals
        if X is None:
            live, levels = self._fit.live, self._fit.live.levels_frame()
            index = pd.MultiIndex.from_frame(levels) if live.factors else levels.index
            return pd.Series(formula(live.total, live.volume, self._fit.rate), index, name=kind)
        y = self._named_sources.get("y") if y is None else y
        frame, positions, total, volume = self._ratios(X, y, sample_weight, exposure)
        rate = self.predict(frame.iloc[positions]) / self._lift
        values = np.full(len(frame), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            values[positions] = np.where(total + rate > 0, formula(total, volume, rate), 0)
        return pd.Series(values, frame.index, name=kind)

    def summary(self) -> Summary:
        """The statistics of the fit, its relativities and its notes, as text."""
        check_is_fitted(self)
        return page(self._title, self._facts(), [self.relativities_], self.notes_)

    @abstractmethod
    def _family(self) -> Family:
        """What the method minimises."""

    def _dispersion(self, fit: Fit) -> float:
        return fit.per_df(fit.pearson)

    def _review(self, fit: Fit, part: str) -> None:
        """Set the method's own statistics, and warn of or refuse what only it cannot bear."""

    def _level(self, fit: Fit) -> float | None:
        """What the method multiplies its base rate by; `None` to match the observed total."""
        return 1.0

    def _quantile(self, fit: Fit) -> float:
        return NORMAL_QUANTILE

    @property
    def _power(self) -> float:
        return self._family().power

    @property
    def _fitter(self) -> Fitter:
        return self

    def _option(self, name: str) -> Any:
        return getattr(self, name)

    def _fit_task(self, task: Task) -> None:
        self._adopt(self._solve(task), task)

    def _solve(self, task: Task) -> Fit:
        check_choice("unseen", self.unseen, ["error", "base"])
        check_choice("claim_free", self.claim_free, [*_CLAIM_FREE_RATING, "error"])
        if not isinstance(self.max_iter, int | np.integer) or self.max_iter < 1:
            raise DataError(
                f"max_iter must be a whole number of at least 1, not {self.max_iter!r}."
            )
        cells = task.cells.as_rows() if self._on_cells else task.cells
        return fit_cells(cells, self._family(), task.bases.levels, self.max_iter)

    def _tester(self, fit: Fit, test: str) -> Tester:
        check_choice("test", test, ["chi2", "f"])
        return Tester(fit, self._only_test or test, self._dispersion(fit), self.max_iter)

    def _adopt(self, fit: Fit, task: Task) -> None:
        """Make a solved model this estimator's result."""
        self.notes_ = [] if task.part else fit.cells.report.notes()
        if findings.has_run_away(fit):
            raise DataError(findings.unsettled_levels(fit) or findings.TOO_EXTREME)
        claim_size = self._claim_size(fit, task.part)
        self._report(fit, task.part, claim_size)
        self.n_iter_ = fit.solution.iterations
        self.df_residual_ = fit.df_residual
        self.dispersion_ = self._dispersion(fit)
        self.bias_ = float((fit.live.volume * fit.rate).sum() / fit.live.total.sum() - 1)
        self._review(fit, task.part)

        base_rate, effects = estimate(fit, self.dispersion_, self.claim_free, claim_size)
        for i, effect in enumerate(effects):
            if effect.table.term in task.bases.values:
                table, old = effect.table.rebased(task.bases.values[effect.table.term])
                effects[i], base_rate = replace(effect, table=table), base_rate * old
        tariff = as_tariff(base_rate, effects)
        fitted = fit.cells.volume * (
            fit.rate if fit.live is fit.cells else cell_rates(tariff, fit.cells)
        )
        self._fit, self._effects, self._lift = fit, effects, 1.0
        self.relativities_ = relativity_table(effects, fit.cells, fitted, self._quantile(fit))
        self.tariff_ = tariff
        level = None if self.balance else self._level(fit)
        self._rescale(float(fit.cells.total.sum() / fitted.sum()) if level is None else level)

    def _rescale(self, factor: float) -> None:
        """Multiply the base rate. The statistics remain those of the fit itself."""
        if factor != 1:
            self._lift *= factor
            self.tariff_ *= factor
            self.relativities_["fitted"] *= factor

    def _claim_size(self, fit: Fit, part: str) -> float:
        """What counts as one claim: 1 for counts, the average positive row for amounts."""
        claims = fit.cells.claims
        are_counts = part == "Frequency" or (
            self._power == 1
            and not claims.fractional
            and (claims.small or not self._on_cells)
            and not fit.per_df(fit.pearson) > _DISPERSION_OF_AMOUNTS
        )
        return 1.0 if are_counts else float(fit.cells.total.sum() / claims.positive)

    def _report(self, fit: Fit, part: str, claim_size: float) -> None:
        if levels := findings.claim_free_levels(fit):
            if self.claim_free == "error":
                raise DataError(f'{levels} Merge them with others, or pass claim_free="shrink".')
            unit = f" The totals are taken as amounts, of which {figure(claim_size)} make a claim."
            rating = _CLAIM_FREE_RATING[self.claim_free]
            rating += unit * (claim_size != 1 and self.claim_free == "shrink")
            self._tell(f"{levels} {rating} Consider merging thin levels.", FitWarning, part)
        self._tell(findings.aliased_levels(fit), FitWarning, part)
        self._tell(findings.unsettled_levels(fit), ConvergenceWarning, part)

    def _facts(self) -> dict[str, str]:
        fit, cells = self._fit, occupied(self._fit.cells)
        rows = cells.report.rows if self._on_cells else cells.rows.sum()
        fitted = (cells.volume * cell_rates(self.tariff_, cells)).sum()
        return {
            "Rows": f"{figure(rows)} in {figure(len(cells))} cells",
            "Volume": figure(cells.volume.sum()),
            "Observed": figure(cells.total.sum()),
            "Fitted": f"{figure(fitted)} ({percent(fitted / cells.total.sum() - 1)})",
            "Base rate": figure(self.base_rate_),
            "Parameters": f"{fit.parameters:,}, leaving {fit.df_residual:,} degrees of freedom",
        }


def percent(change: float) -> str:
    """
    >>> percent(-0.018863), percent(-1e-16)
    ('-1.89%', '+0.00%')
    """
    return f"{change:+z.2%}"


def statistic(value: float) -> str:
    return "none without residual degrees of freedom" if np.isnan(value) else figure(value)
