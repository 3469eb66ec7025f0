"""A model's residuals against its fitted rates."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tariff.errors import check_choice
from tariff.models import LogLinear
from tariff.report.plots.canvas import COLOURS, GUIDE, canvas, legend, log_ticks
from tariff.report.profiles import study_of
from tariff.report.study import words

_MOST_POINTS, _CLAIMS_PER_POINT, _FEW_POINTS = 400, 20, 30


def plot_residuals(
    model: Any, part: str | None = None, *, kind: str = "deviance", ax: Axes | None = None
) -> Axes:
    """The "deviance" or "pearson" residuals of the cells over √dispersion, by fitted rate.

    The residuals of thin cells show only whether they had a claim, so where cells are many or thin,
    those of neighbouring rates are added together first. Of a `FrequencySeverity`, `part` is
    "frequency", the default, or "severity".
    """
    check_choice("kind", kind, ["deviance", "pearson"])
    parts = study_of(model).parts
    part = next(iter(parts)) if part is None else part
    check_choice("part", part, list(parts))
    return draw_residuals(parts[part], part, kind, ax)


def draw_residuals(model: Any, measure: str, kind: str, ax: Axes | None) -> Axes:
    fit = model._fitter._fit
    total, volume, rate = fit.live.total, fit.live.volume, fit.rate
    points = int(np.clip(fit.cells.claims.positive // _CLAIMS_PER_POINT, _FEW_POINTS, _MOST_POINTS))
    thin = len(rate) > _MOST_POINTS or (len(rate) > points and (total > 0).mean() < 0.8)
    label = f"{len(rate):,} cells"
    if thin and not isinstance(model._fitter, LogLinear):
        total, volume, rate = _pooled(total, volume, rate, points, fit.family.power)
        label = f"{label} in {len(rate)} groups of like rate"
    residuals = getattr(fit.family, f"{kind}_residuals")(total, volume, rate)
    scaled = model.dispersion_ > 0
    residuals = residuals / np.sqrt(model.dispersion_ if scaled else 1)

    y = f"{kind.capitalize()} residual{', scaled' * bool(scaled and model.dispersion_ != 1)}"
    ax = canvas(ax, f"Residuals of the {words(measure)}", f"Fitted {words(measure)}", y)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    for side in (-2, 2) if scaled else ():
        ax.axhline(side, color=GUIDE, linewidth=0.8, linestyle="--")
    look: dict[str, Any] = {"ms": 3.5, "alpha": 0.7, "mew": 0, "rasterized": len(rate) > 2000}
    ax.plot(rate, residuals, "o", color=COLOURS[0], label=label, **look)
    log_ticks(ax)
    legend(ax, above=True)
    return ax


def _pooled(
    total: np.ndarray, volume: np.ndarray, rate: np.ndarray, groups: int, power: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups of about equal information, in the order of the rates."""
    order = np.argsort(rate, kind="stable")
    information = (volume * rate ** (2 - power))[order]
    middle = (information.cumsum() - information / 2) / information.sum()
    starts = np.flatnonzero(np.diff(np.floor(middle * groups), prepend=-1))
    total, fitted, volume = (
        np.add.reduceat(x[order], starts) for x in (total, volume * rate, volume)
    )
    return total, volume, fitted / volume
