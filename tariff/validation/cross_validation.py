"""The deviance of several models on rows that they were not fitted on."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from tariff.errors import DataError, TariffWarning, counted, figure, listed, warn
from tariff.models import FrequencySeverity
from tariff.models.base import TariffEstimator, mean_deviance, sources
from tariff.portfolio.frames import Source, as_frame, measure
from tariff.portfolio.outcomes import ClaimsAndAmounts, Outcomes, SingleRatio
from tariff.validation.folds import Fold, random_folds, yearly_folds
from tariff.validation.noise import divided
from tariff.validation.rates import Model, is_given, own_estimator, predicted_rates
from tariff.validation.sample import Sample, rates_role, read_sample
from tariff.validation.scorers import check_power, yardstick

_FOLDS = 5


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """`table` has a row per model, the best first, and `folds` each model's deviance by fold.

    `deviance` is per unit of exposure over all held-out rows, and `explained` the share by which it
    is below that of a flat rate. `difference` is the excess over the best model's deviance, and
    `std_error` that of this difference, from its scatter over the folds.
    """

    table: pd.DataFrame
    folds: pd.DataFrame
    power: float

    @property
    def best(self) -> Any:
        """The name of the model of least deviance."""
        return self.table.index[0]

    def __repr__(self) -> str:
        title = f"Held-out {deviance_name(self.power)} over {counted(len(self.folds), 'fold')}"
        shown = self.table.to_string(float_format=figure, formatters={"explained": "{:.2%}".format})
        return f"{title}\n{shown}"


def cross_validate_deviance(
    models: Mapping[Any, Model],
    X: Any,
    y: Source,
    sample_weight: Source = None,
    *,
    exposure: Source = None,
    claims: Source = None,
    folds: int | None = None,
    group: Source = None,
    year: Source = None,
    past_only: bool = False,
    power: float | None = None,
    random_state: int = 0,
    invalid: str = "error",
) -> CrossValidation:
    """Fit each of the named models on all folds but one, and judge it on that one.

    The `folds`, 5 by default, are random; `group` keeps the rows of a policy or a customer in one
    fold. With `year` each year is a fold, fitted on the others or, if `past_only`, on those before.
    `power` is that of the deviance, as in `deviance_scorer`. A `FrequencySeverity` needs `claims`.
    A `Tariff` or an array of rates is judged as it is.
    """
    if not isinstance(models, Mapping) or not models:
        raise DataError('Give the models by name, as in {"small": PoissonGLM([...]), ...}.')
    frame, power = as_frame(X), _common_power(models.values(), power)
    if year is None and past_only:
        raise DataError("past_only needs the order of the years. Name their column with year.")
    if year is not None and not (group is None and folds is None):
        raise DataError("With year, each year is one fold. Leave out folds and group.")
    every = (
        random_folds(frame, _FOLDS if folds is None else folds, group, random_state)
        if year is None
        else yearly_folds(frame, year, past_only)
    )
    roles = sources(y, exposure=exposure, sample_weight=sample_weight, claims=claims)
    sample = read_sample(frame, _outcomes(models.values(), roles, power), invalid)
    sample.require_claims()
    every = [Fold(f.name, f.fitted[sample.positions], f.held[sample.positions]) for f in every]
    for fold in every:
        if not (fold.held.any() and sample.total[fold.fitted].any()):
            raise DataError(
                f"Fold {fold.name} has no exposure to judge on, or no claims to fit on. "
                "Use more rows or fewer folds."
            )

    trial = _Trial(frame, sample, roles, every, power, invalid)
    index = pd.Index([fold.name for fold in every], name="fold" if year is None else "year")
    by_fold = pd.DataFrame({name: trial.deviances(name, m) for name, m in models.items()}, index)
    return CrossValidation(trial.ranked(by_fold), by_fold, power)


def deviance_name(power: float) -> str:
    """
    >>> deviance_name(1), deviance_name(1.5)
    ('Poisson deviance', 'Tweedie deviance (power 1.5)')
    """
    named = {1.0: "Poisson deviance", 2.0: "gamma deviance"}
    return named.get(power, f"Tweedie deviance (power {power:g})")


@dataclass(frozen=True, eq=False)
class _Trial:
    """The same rows and folds for every model."""

    frame: pd.DataFrame
    sample: Sample
    roles: Mapping[str, Source]
    folds: list[Fold]
    power: float
    invalid: str

    def deviances(self, name: object, model: Model) -> list[float]:
        """One per fold. The folds' warnings come once for each category, with the model's name."""
        found = []
        warned: dict[Any, dict[object, str]] = {}
        for fold in self.folds:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TariffWarning)
                try:
                    found.append(self._deviance(fold, self._rates(model, fold)))
                except DataError as error:
                    raise DataError(f"Model {name!r}, fold {fold.name}: {error}") from None
            for each in caught:
                messages = warned.setdefault(each.category, {})
                messages[fold.name] = f"{messages.get(fold.name, '')} {each.message}"
        for category, messages in warned.items():
            first, message = next(iter(messages.items()))
            warn(
                f"Model {name!r} warns in {len(messages)} of {len(self.folds)} folds. "
                f"In fold {first}:{message}",
                category,
            )
        return found

    def ranked(self, by_fold: pd.DataFrame) -> pd.DataFrame:
        total, volume = self.sample.total, self.sample.volume
        weight = np.array([volume[fold.held].sum() for fold in self.folds])
        weight /= weight.sum()
        means = [total[fold.fitted].sum() / volume[fold.fitted].sum() for fold in self.folds]
        flat = [
            self._deviance(fold, np.full(fold.held.sum(), mean))
            for fold, mean in zip(self.folds, means, strict=True)
        ]
        values, size = by_fold.to_numpy(), len(weight)
        with np.errstate(invalid="ignore"):
            deviance = weight @ values
            excess = values - values[:, [deviance.argmin()]]
            difference = weight @ excess
            variance = weight**2 @ (excess - difference) ** 2 * size / (size - 1 or np.nan)
        columns = {
            "deviance": deviance,
            "explained": 1 - divided(deviance, weight @ flat),
            "difference": difference,
            "std_error": np.sqrt(variance),
        }
        table = pd.DataFrame(columns, by_fold.columns).rename_axis("model")
        return table.sort_values("deviance", kind="stable")

    def _deviance(self, fold: Fold, rates: np.ndarray) -> float:
        sample = self.sample
        return mean_deviance(sample.total[fold.held], sample.volume[fold.held], rates, self.power)

    def _rates(self, model: Model, fold: Fold) -> np.ndarray:
        if is_given(model):
            return measure(self.frame, model, "rate")[self.sample.positions[fold.held]]
        rows = self.sample.frame
        if hasattr(model, "fit"):
            model = clone(model)
            if (own := own_estimator(model)) is None:
                rows = rows.drop(columns=list({s for s in self.roles.values() if type(s) is str}))
            elif self.invalid == "drop":
                own.set_params(**{p: "drop" for p in own.get_params() if p.endswith("invalid")})
            model = self._fitted(model, rows[fold.fitted], fold.fitted)
        # A rare level may lie in one fold alone, which is no reason to stop.
        return predicted_rates(model, rows[fold.held], "base")

    def _fitted(self, model: Any, X: Any, which: np.ndarray) -> Any:
        total, volume = self.sample.total[which], self.sample.volume[which]
        if isinstance(model, Pipeline):
            if len(model) > 1:
                head = model[:-1]
                X = head.fit_transform(X, total / volume)
                model.steps[:-1] = head.steps
            self._fitted(model[-1], X, which)
            return model
        if not isinstance(model, TariffEstimator):
            return model.fit(X, total / volume, sample_weight=volume)
        if isinstance(model, FrequencySeverity):
            return model.fit(X, total, claims=self.sample.totals[0][which], exposure=volume)
        return model.fit(X, total, exposure=volume)


def _outcomes(models: Iterable[Model], roles: dict[str, Source], power: float) -> Outcomes:
    """Arrays of rates are checked with the rows, so that every model is judged on the same."""
    models = list(models)
    given = {rates_role(i): model for i, model in enumerate(models) if is_given(model)}
    if "claims" not in roles:
        if any(isinstance(own_estimator(model), FrequencySeverity) for model in models):
            raise DataError("A FrequencySeverity needs the claim counts. Name them with claims.")
        return SingleRatio(roles | given, power)
    if "exposure" not in roles or "sample_weight" in roles:
        raise DataError("With claims, y holds total amounts. Give exposure, and no sample_weight.")
    if power == 2:
        raise DataError("The gamma deviance judges claim sizes. Give the counts as exposure.")
    return ClaimsAndAmounts(roles | given, (1, 2))


def _common_power(models: Iterable[Model], power: float | None) -> float:
    check_power(power)
    if power is not None:
        return power
    powers = sorted({yardstick(e) for e in map(own_estimator, models) if e is not None})
    if len(powers) != 1:
        cause = f"have the {listed(map(deviance_name, powers))}" if powers else "name no deviance"
        raise DataError(
            f"These models {cause}, and all must be judged by one. "
            "Pass power=1 for counts, 2 for claim sizes, or 1.5 for amounts over exposure."
        )
    return powers[0]
