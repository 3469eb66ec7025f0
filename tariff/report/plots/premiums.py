"""Who pays the loading under each of several principles."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tariff.errors import DataError, figure, nearest
from tariff.premium.calibration import PrincipleComparison
from tariff.report.plots.canvas import (
    GUIDE,
    MARKERS,
    bars_behind,
    canvas,
    entry,
    label_levels,
    legend,
)

_GROUPS = 10


def plot_premiums(
    comparison: PrincipleComparison, factor: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The loading under each principle of `compare_principles`, over bars of exposure.

    The classes are grouped by the levels of a `factor`, or else by their pure premium.
    """
    if not isinstance(comparison, PrincipleComparison):
        raise DataError(
            f"Pass the result of compare_principles, not a {type(comparison).__name__}."
        )
    classes, names = comparison.classes, list(comparison.principles)
    factors = classes.columns[: classes.columns.get_loc("exposure")]
    if factor is not None and factor not in factors:
        raise DataError(f"The classes have no factor {factor!r}. {nearest(factor, factors)}")
    exposure = classes["exposure"]
    amounts = classes[["pure_premium", *names]].mul(exposure, axis=0).assign(exposure=exposure)
    values = classes[factor or "pure_premium"]
    if isinstance(values.dtype, pd.CategoricalDtype):
        sums, label = amounts.groupby(values, observed=True).sum(), factor
        levels = list(sums.index)
    else:
        groups = _groups(values, exposure)
        sums = amounts.groupby(groups).sum()
        label = f"Mean {factor or 'pure premium'} of the classes"
        means = (values * exposure).groupby(groups).sum() / sums["exposure"]
        levels = [figure(float(f"{mean:.4g}")) for mean in means]

    ax = canvas(ax, "Loading under each principle", label, "Loading on the pure premium")
    x, pure = np.arange(len(sums)), sums["pure_premium"].where(sums["pure_premium"] > 0)
    bars_behind(ax, x, sums["exposure"].to_numpy())
    for i, name in enumerate(names):
        marker = MARKERS[i % len(MARKERS)]
        ax.plot(x, sums[name] / pure - 1, marker=marker, markersize=4, label=entry(name))
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    label_levels(ax, levels)
    legend(ax, above=True)
    return ax


def _groups(values: pd.Series, exposure: pd.Series) -> pd.Series:
    """Each value by itself if they are few, and else in groups of about equal exposure."""
    volume = exposure.groupby(values).sum()
    if len(volume) <= 2 * _GROUPS:
        return values
    return values.map(((volume.cumsum() - volume / 2) / volume.sum() * _GROUPS).astype(int))
