"""Backward elimination of factors by deviance."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from tariff.errors import DataError, listed
from tariff.factors import Term
from tariff.models.estimator import Fitter, RatioEstimator, Task
from tariff.models.significance import COLUMNS
from tariff.models.summary import Summary, page
from tariff.portfolio.outcomes import Outcomes


class VariableReduction(RatioEstimator):
    """Drops the least significant factor until every one left has a p-value of at most `alpha`.

    The rows are summed once; every candidate is fitted on cells. `kept_` names the factors that
    stay, `steps_` has a row for each one dropped, and `estimator_` is the final model, whose
    fitted attributes can be read here too. P-values that survive a search are optimistic.
    """

    estimator_: Fitter
    kept_: list[str]
    steps_: pd.DataFrame

    def __init__(self, estimator: Any, alpha: float = 0.05, test: str = "chi2") -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.test = test

    def drop1(self, test: str | None = None) -> pd.DataFrame:
        """Test each factor that was kept, by default with the test of the reduction."""
        check_is_fitted(self)
        return self.estimator_.drop1(test or self.test)

    def residuals(self, *args: Any, **kwargs: Any) -> pd.Series:
        """The residuals of the final model."""
        check_is_fitted(self)
        return self.estimator_.residuals(*args, **kwargs)

    def summary(self) -> Summary:
        """The summary of the final model, with the steps that led to it."""
        check_is_fitted(self)
        final = self.estimator_
        dropped = {
            "Dropped": f"{listed(self.steps_['factor'], most=99) or 'none'} at {self.alpha:g}"
        }
        tables = [self.steps_, final.relativities_]
        return page(f"{final._title}, reduced", final._facts() | dropped, tables, final.notes_)

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "estimator_" in vars(self):
            return getattr(self.estimator_, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    @property
    def _fitter(self) -> Fitter:
        return self.estimator_ if "estimator_" in vars(self) else self._template

    @property
    def _template(self) -> Fitter:
        if not isinstance(self.estimator, Fitter):
            raise DataError(
                f"VariableReduction takes one fitter, such as PoissonGLM(factors), not "
                f"{type(self.estimator).__name__}. In a FrequencySeverity, wrap each part."
            )
        return self.estimator

    @property
    def _power(self) -> float:
        return self._template._power

    def _option(self, name: str) -> Any:
        return self._template._option(name)

    def _remember(self, X: Any, columns: list[str], outcomes: Outcomes) -> None:
        super()._remember(X, columns, outcomes)
        self.estimator_._remember(X, columns, outcomes)

    def _fit_task(self, task: Task) -> None:
        if not (isinstance(self.alpha, Real) and 0 < float(self.alpha) <= 1):
            raise DataError(f"alpha must be above 0 and at most 1, as 0.05 is; got {self.alpha!r}.")
        fitter: Fitter = clone(self._template)
        names: dict[Term, str] = dict(zip(task.cells.terms, task.cells.names, strict=True))
        fit = fitter._solve(task)
        steps = []
        while fit.cells.factors:
            tester = fitter._tester(fit, self.test)
            position, smaller, result = tester.weakest()
            if result[-1] <= self.alpha:
                break
            steps.append((len(steps) + 1, names[fit.cells.terms[position]], *result))
            fit = smaller
        fitter.set_params(factors=fit.cells.terms)
        if isinstance(fitter.base, dict):
            kept = {*fit.cells.names, *(term.column for term in fit.cells.terms)}
            fitter.base = {name: level for name, level in fitter.base.items() if name in kept}
        fitter._adopt(fit, task)
        self.kept_ = fit.cells.names
        types = {"step": int, "df": int} | dict.fromkeys(COLUMNS[1:], np.float64)
        self.steps_ = pd.DataFrame(steps, columns=["step", "factor", *COLUMNS]).astype(types)
        self.estimator_ = fitter
