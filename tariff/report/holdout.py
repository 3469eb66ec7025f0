"""A model on rows that it was not fitted on, as the report shows it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, TariffWarning, counted, listed, warn
from tariff.models import FrequencySeverity
from tariff.models.base import mean_deviance
from tariff.models.relativities import cell_rates
from tariff.portfolio.frames import as_frame
from tariff.portfolio.outcomes import ClaimsAndAmounts, SingleRatio
from tariff.report.profiles import cells_of
from tariff.report.study import Study, words
from tariff.validation import lorenz
from tariff.validation.breakdown import breakdowns
from tariff.validation.noise import divided
from tariff.validation.ranking import Lorenz, lift_of, lorenz_of
from tariff.validation.sample import Sample, read_sample
from tariff.validation.scorers import yardstick
from tariff.validation.tables import comparison


@dataclass(frozen=True, eq=False)
class Trial:
    """One rate on the held-out rows. `overall` is actual against expected over them all."""

    overall: pd.Series
    explained: float
    lorenz: Lorenz
    fitted_lorenz: Lorenz
    lift: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Holdout:
    """`trials` are by measure, and `by_factor` is actual against expected for the first of them.

    `choice` says how the `rows` were chosen, as in "at random".
    """

    rows: int
    choice: str
    trials: dict[str, Trial]
    by_factor: pd.DataFrame
    notes: list[str]

    def facts(self, fitted_rows: int) -> dict[str, str]:
        """The headline figures, as text."""
        measure, trial = list(self.trials.items())[-1]
        ratio, lower, upper = trial.overall[["ratio", "lower", "upper"]]
        return {
            "Fitted on": f"{counted(fitted_rows, 'row')}, and on none of those held out",
            "Held out": f"{counted(self.rows, 'row')} {self.choice}".strip(),
            "On those": f"actual over expected {words(measure)} {ratio:.3f} "
            f"({lower:.3f} to {upper:.3f}), Gini {trial.lorenz.gini:z.3f}",
        }


def judged(study: Study, rows: Any, choice: str = "") -> Holdout:
    """The rows have the columns that were named in the fit. A new level is charged the base."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TariffWarning)
        try:
            frame = as_frame(rows)
            samples = _samples(study, frame)
        except DataError as error:
            raise DataError(f"Among the held-out rows: {error}") from None
    messages = dict.fromkeys(str(each.message) for each in caught)
    notes = [f"Among the held-out rows: {message}" for message in messages]
    for note in notes:
        warn(note, DataWarning)
    models = study.parts | {study.measure: study.model}
    trials = {name: _trial(models[name], sample) for name, sample in samples.items()}
    first = next(iter(samples.values()))
    by_factor = comparison(first) if first.breakdowns else pd.DataFrame({"factor": []})
    return Holdout(len(frame), choice, trials, by_factor, notes)


def _samples(study: Study, frame: pd.DataFrame) -> dict[str, Sample]:
    model = study.model
    named = model._named_sources
    if unnamed := [role for role, name in named.items() if name is None]:
        raise DataError(
            f"The model got {listed(unnamed)} as values, so their columns are unknown. "
            "Name the columns in fit, or use tariff.validation."
        )
    both = isinstance(model, FrequencySeverity)
    outcomes = ClaimsAndAmounts(named, (1, 2)) if both else SingleRatio(named, model._power)
    by = breakdowns(frame, [table.term for table in model.tariff_._tables])
    sample = read_sample(frame, outcomes, model._option("invalid"), by)
    sample.require_claims()
    rates = model.tariff_.predict(sample.frame, unseen="base")
    whole = {study.measure: replace(sample, rates=[rates])}
    if not both:
        return whole
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        # The product has just warned of every level that either part lacks.
        frequency, severity = (
            part.tariff_.predict(sample.frame, unseen="base") for part in study.parts.values()
        )
    (claims, amounts), some = sample.totals, np.flatnonzero(sample.totals[0])
    sizes = Sample(frame.iloc[:0], some, [amounts[some]], claims[some], [], [severity[some]])
    return {
        "frequency": replace(sample, totals=[claims], rates=[frequency]),
        "severity": sizes,
    } | whole


def _trial(model: Any, sample: Sample) -> Trial:
    total, volume, power = sample.total, sample.volume, yardstick(model)
    flat = np.full(len(total), total.sum() / volume.sum())
    deviance, null = (mean_deviance(total, volume, each, power) for each in (sample.rates[0], flat))
    cells = cells_of(model)
    return Trial(
        comparison(replace(sample, breakdowns=[])).iloc[0],
        float(1 - divided(np.asarray(deviance), np.asarray(null))),
        lorenz_of(sample),
        lorenz(cell_rates(model.tariff_, cells), None, cells.total, exposure=cells.volume),
        lift_of(sample),
    )
