"""The yearly experience, and its exponential trends."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, check_choice, listed, warn
from tariff.experience.checks import finite, groups, number, require, rows_of, series_of
from tariff.experience.periods import are_years, times


def yearly_experience(
    table: Any, *, year: str, exposure: str, claims: str, amount: str, premium: str | None = None
) -> pd.DataFrame:
    """The totals of each year, and their ratios.

    `frequency` is claims over exposure, `severity` the average claim, and `pure_premium` the risk
    premium, amount over exposure. Given the earned `premium`, `loss_ratio` is amount over premium
    and `premium_ratio` the office premium over the risk premium. A ratio to zero is NaN.
    """
    frame = rows_of(table)
    codes, years = groups(frame, year)
    columns = {
        "exposure": finite(frame, exposure, signed=False),
        "claims": finite(frame, claims, signed=False),
        "amount": finite(frame, amount),
    }
    ratios = {
        "frequency": ("claims", "exposure"),
        "severity": ("amount", "claims"),
        "pure_premium": ("amount", "exposure"),
    }
    if premium is not None:
        columns["premium"] = finite(frame, premium)
        ratios |= {"loss_ratio": ("amount", "premium"), "premium_ratio": ("premium", "amount")}
    sums = pd.DataFrame({name: np.bincount(codes, each) for name, each in columns.items()}, years)
    uncovered = (sums["exposure"] == 0) & ((sums["claims"] > 0) | (sums["amount"] != 0))
    require(frame, uncovered.to_numpy()[codes], "a year with claims but no exposure", "the years")
    for name, (above, below) in ratios.items():
        sums[name] = sums[above] / sums[below].where(sums[below] != 0)
    return sums.rename_axis("year")


@dataclass(frozen=True, repr=False)
class Trend:
    """value · (1 + rate)^(t − year), with an interval for the yearly `rate` where there is one."""

    rate: float
    lower: float
    upper: float
    level: float
    year: float
    value: float

    def predict(self, year: Any) -> Any:
        """The trend line in a year, at a date or in a period, or in several."""
        time = times(pd.Index(year if np.ndim(year) else [year]))
        return self.value * (1 + self.rate) ** ((time if np.ndim(year) else time[0]) - self.year)

    def __repr__(self) -> str:
        interval = f" ({self.level * 100:g}% interval {self.lower:.2%} to {self.upper:.2%})"
        return f"{self.rate:.2%} a year{interval * (not math.isnan(self.lower))}"


def fit_trend(
    values: Any,
    *,
    years: Any = None,
    weight: Any = None,
    method: str = "regression",
    level: float = 0.95,
) -> Trend:
    """The yearly rate at which positive values grow.

    "regression" fits log(value) to time by least squares, weighted by `weight`, and has Student's
    interval. "end-points" joins the first value to the last. Time is `years` or else the index of
    `values`: numbers of years, dates or periods. A plain list has one value a year.

    >>> fit_trend({2020: 88, 2024: 135}, method="end-points")
    11.29% a year
    """
    check_choice("method", method, ["regression", "end-points"])
    level = number(level, "level", 0, 1)
    series = series_of(values, "values")
    rows = series.to_frame()
    if years is None and isinstance(values, pd.Series):
        _require_no_row_numbers(series.index)
    time = times(series.index if years is None else pd.Index(years))
    weights = np.ones(len(series)) if weight is None else _weights(weight, series, years is None)
    if not len(series) == len(time) == len(weights):
        raise DataError(f"Give one year and one weight for each of the {len(series)} values.")
    require(rows, weights < 0, "a negative weight", "the weights")
    used = weights > 0
    require(rows, used & (series.to_numpy() <= 0), "a value that is not positive", "the values")
    time, logs, weights = time[used], np.log(series.to_numpy()[used]), weights[used]
    if len(np.unique(time)) < 2:
        raise DataError("A trend needs values at two different times or more.")

    last, bounds = time.max(), np.full(2, np.nan)
    if method == "end-points" or len(time) == 2:
        ends = [time == time.min(), time == last]
        before, after = (np.average(logs[end], weights=weights[end]) for end in ends)
        slope = (after - before) / np.ptp(time)
    else:
        from statsmodels.regression.linear_model import WLS

        line = WLS(logs, np.vander(time - last, 2), weights).fit()
        (slope, after), bounds = line.params, line.conf_int(1 - level)[0]
    rate, lower, upper = np.expm1([slope, *bounds]).tolist()
    return Trend(rate, lower, upper, level, float(last), math.exp(after))


def _require_no_row_numbers(index: pd.Index) -> None:
    """A column of a sorted or filtered table keeps its row numbers, which are not its times."""
    is_numbered = index.dtype.kind in "iu" and index.name in (None, "line")
    if is_numbered and not are_years(index) and (np.diff(index) != 1).any():
        raise DataError(
            f"The values are indexed by {listed(index, most=3)}, which look like row numbers. "
            "Give their times as years=."
        )


def _weights(weight: Any, values: pd.Series, is_by_time: bool) -> np.ndarray:
    """By position, unless the weights are labelled with the same times as the values."""
    weights = series_of(weight, "weight")
    is_labelled = is_by_time and isinstance(weight, Mapping | pd.Series) and weights.index.is_unique
    if is_labelled and set(weights.index) == set(values.index) != set(range(len(values))):
        weights = weights.loc[values.index]
    return weights.to_numpy()


def growth(trend: Any) -> float:
    """The yearly factor of a rate, of a `Trend`, or of several of them compounded."""
    if isinstance(trend, list | tuple):
        return math.prod(map(growth, trend))
    return 1 + (trend.rate if isinstance(trend, Trend) else yearly_rate(trend, "trend"))


def yearly_rate(value: Any, option: str) -> float:
    rate = number(value, f"{option}, such as 0.05 for 5% a year,", -1, 2)
    if rate > 0.8:
        warn(f"{option}={rate:g} is a rise of {rate:.0%} a year. For 5%, give 0.05.", DataWarning)
    return rate
