"""Whether two groups differ: in their mean amount, or in how their counts are spread."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, counted, figure, listed, warn
from tariff.factors import label
from tariff.factors.columns import numbers
from tariff.factors.labels import natural_order
from tariff.portfolio.checks import Fault, refuse

GROUPS = ("first", "second")
LEAST_EXPECTED = 5


@dataclass(frozen=True, eq=False, repr=False)
class WelchTest:
    """`difference` is the first mean less the second, within `lower` and `upper` at 95%.

    `table` has each group's `size`, `mean`, `std` and the 95% interval of its mean.
    """

    statistic: float
    df: float
    p_value: float
    difference: float
    lower: float
    upper: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<Welch's t = {self.statistic:.4f} on {self.df:,.1f} degrees of freedom, "
            f"p = {self.p_value:.4g}; the means differ by {figure(self.difference)} "
            f"({figure(self.lower)} to {figure(self.upper)})>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class HomogeneityTest:
    """`table` has each category's counts, those expected of alike groups, and its part of χ²."""

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        degrees = counted(self.df, "degree")
        return f"<χ² = {self.statistic:.4f} on {degrees} of freedom, p = {self.p_value:.4g}>"


def welch_test(first: Any, second: Any) -> WelchTest:
    """Welch's two-sided t test that two samples of amounts have one mean, whatever their variances.

    >>> round(welch_test([1, 2, 3], [4, 6, 8]).statistic, 4)
    -3.0984
    """
    from scipy import stats

    samples = [_checked(*each, "amount") for each in zip((first, second), GROUPS, strict=True)]
    for sample, name in zip(samples, GROUPS, strict=True):
        if len(sample) < 2:
            raise DataError(
                f"The {name} group has {counted(len(sample), 'amount')}, and a variance needs two. "
                "Use a larger group."
            )
    if not any(np.ptp(sample) for sample in samples):
        raise DataError(
            "Within each group all amounts are equal, so they have no variance to test by. "
            "Give the single claims, not their average."
        )
    table = pd.DataFrame(
        [(len(each), each.mean(), each.std(ddof=1)) for each in samples],
        index=pd.Index(GROUPS, name="group"),
        columns=["size", "mean", "std"],
    )
    margin = stats.t.isf(0.025, table["size"] - 1) * table["std"] / np.sqrt(table["size"])
    with warnings.catch_warnings():
        # SciPy fears for its precision when one group is constant, whose variance is plainly zero.
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        result = stats.ttest_ind(*samples, equal_var=False)
    interval = result.confidence_interval()
    return WelchTest(
        float(result.statistic),
        float(result.df),
        float(result.pvalue),
        float(samples[0].mean() - samples[1].mean()),
        float(interval.low),
        float(interval.high),
        table.assign(lower=table["mean"] - margin, upper=table["mean"] + margin),
    )


def homogeneity_test(first: Any, second: Any) -> HomogeneityTest:
    """Pearson's χ² test that two groups' counts are spread alike over the same categories.

    Two Series or dictionaries, such as `value_counts()` gives, are matched by label, and anything
    else by position. There is no continuity correction.

    >>> homogeneity_test([382, 155, 59, 18, 7, 7], [1087, 426, 133, 53, 20, 40])
    <χ² = 5.2408 on 5 degrees of freedom, p = 0.3872>
    """
    from scipy import stats

    table = _side_by_side(first, second)
    table = table[table.sum(axis=1) > 0]
    if len(table) < 2 or not table.sum().all():
        raise DataError(
            "The test needs counts in both groups, and in at least two categories. "
            "Give each group's number of policies or claims per category."
        )
    counts = table.to_numpy()
    result = stats.chi2_contingency(counts, correction=False)
    expected = result.expected_freq
    if len(thin := table.index[expected.min(axis=1) < LEAST_EXPECTED]):
        warn(
            f"Fewer than {LEAST_EXPECTED} are expected of a group in "
            f"{counted(len(thin), 'category', 'categories')} ({listed(thin)}), so the p-value is "
            "rough. Merge thin categories with their neighbours.",
            DataWarning,
        )
    table = table.assign(
        first_expected=expected[:, 0],
        second_expected=expected[:, 1],
        chi_square=((counts - expected) ** 2 / expected).sum(axis=1),
    )
    return HomogeneityTest(float(result.statistic), int(result.dof), float(result.pvalue), table)


def _side_by_side(*groups: Any) -> pd.DataFrame:
    labelled = all(isinstance(each, Mapping | pd.Series) for each in groups)
    counts = {}
    for name, each in zip(GROUPS, groups, strict=True):
        values = _checked(each, name, "count")
        labels = list(map(label, each.keys())) if labelled else range(len(values))
        counts[name] = pd.Series(values, labels)
        if not counts[name].index.is_unique:
            raise DataError(
                f"The {name} group has a category twice. Give one count per category, as "
                "value_counts() does."
            )
    if not labelled and len(groups[0]) != len(groups[1]):
        raise DataError(
            f"The first group has {counted(len(groups[0]), 'count')} and the second "
            f"{len(groups[1]):,}. Give each one count per category, as value_counts() does."
        )
    table = pd.DataFrame(counts).fillna(0).rename_axis("category")
    return table.loc[sorted(table.index, key=natural_order)] if labelled else table


def _checked(values: Any, group: str, noun: str) -> np.ndarray:
    if not (isinstance(values, Mapping) or np.ndim(values) == 1):
        raise DataError(f"The {group} group must be a list, an array or a Series of {noun}s.")
    series = pd.Series(dict(values) if isinstance(values, Mapping) else values)
    found = numbers(series).astype(float)
    broken, problem = ~np.isfinite(found), f"a missing, infinite or non-numeric {noun}"
    if noun == "count" and not broken.any():
        broken, problem = (found < 0) | (found % 1 > 0), "a negative or fractional count"
    if broken.any():
        fault = Fault.among(
            series.to_frame(), broken, problem, f"the {noun}s", f"the {group} group"
        )
        raise refuse([fault], can_drop=False)
    return found
