"""A fitted model, one factor at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tariff.errors import DataError, figure
from tariff.premium.pricing import Pricing
from tariff.rating import Tariff
from tariff.report.plots.canvas import COLOURS, bars_behind, canvas, log_ticks
from tariff.report.plots.levels import LevelChart, chosen, finished, finite, largest, shifts
from tariff.report.profiles import Profile, study_of
from tariff.report.study import words
from tariff.validation.noise import divided

_PARTS = ("frequency", "severity")
_DASHES = ("-", "--", "-.", ":")


def plot_relativities(
    model: Any,
    factor: str | None = None,
    *,
    pricing: Pricing | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A factor's relativities with their 95% intervals, over bars of its exposure.

    Those of a `FrequencySeverity` come with both parts, and are the loaded ones if its `pricing` is
    given. Of a factor with many levels, the largest are shown.
    """
    return draw_relativities(_profile(model, factor, pricing), ax)


def plot_observed_vs_fitted(
    model: Any, factor: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The observed and the fitted rate in each level of a factor, on the rows of the fit."""
    return draw_observed_vs_fitted(_profile(model, factor), ax)


def plot_fitters(
    models: Mapping[Any, Any], factor: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One factor's relativities by several named models or tariffs, on the first one's base."""
    if not isinstance(models, Mapping) or not models:
        raise DataError('Give the fitted models by name, as in {"GLM": glm, "today": tariff}.')
    studies = {name: study_of(m) for name, m in models.items() if not isinstance(m, Tariff)}
    tariffs = {name: studies[name].tariff if name in studies else m for name, m in models.items()}
    factor = chosen(factor, [name for each in tariffs.values() for name in each.factors])
    tables = {
        name: each._tables[each.factors.index(factor)] if factor in each.factors else None
        for name, each in tariffs.items()
    }
    fitted = [Profile(study, factor) for name, study in studies.items() if tables[name]]
    if curves := [profile for profile in fitted if profile.is_curve]:
        return _curves_side_by_side(tables, curves[0], ax)

    first = next(filter(None, tables.values()))
    rows, cut = largest(fitted[0].rows if fitted else pd.DataFrame({"level": first.levels}))
    base = getattr(fitted[0].table if fitted else first, "base", None)
    volume = fitted[0].volume_name if fitted else ""
    chart = LevelChart(canvas(ax, f"Relativities of {factor}", cut, "Relativity"), rows, volume)
    term = fitted[0].table.term if fitted else first.term
    for i, (shift, (name, table)) in enumerate(
        zip(shifts(len(tables)), tables.items(), strict=True)
    ):
        if table is None:
            chart.series(np.ones(len(rows)), f"{name} (without it)", i, shift=shift)
            continue
        if table.term.kind != term.kind or not set(table.levels) & set(rows["level"]):
            raise DataError(
                f"{name!r} does not rate {factor!r} by the same levels as the others. "
                "Compare such models by actual_vs_expected or double_lift."
            )
        at_base = table.of([base])[0] if base else 1
        values = table.of(rows["level"].tolist()) / (at_base if at_base > 0 else 1)
        chart.series(values, name, i, shift=shift)
    return chart.finish(guide=1)


def draw_relativities(profile: Profile, ax: Axes | None, title: str = "") -> Axes:
    title = title or f"Relativities of {profile.name}"
    label = f"{words(profile.study.quoted).capitalize()}, 95% interval"
    if profile.is_curve:
        return _curve(profile, canvas(ax, title, profile.table.term.column, "Relativity"), label)
    rows, cut = largest(profile.rows)
    chart = LevelChart(canvas(ax, title, cut, "Relativity"), rows, profile.volume_name)
    chart.series(rows["relativity"], label, 0, (rows["lower"], rows["upper"]))
    for style, (part, shift) in enumerate(zip(_PARTS, (-0.18, 0.18), strict=True), 1):
        if part in rows:
            chart.series(rows[part], part.capitalize(), style, shift=shift, faint=True)
    return chart.finish(guide=1)


def draw_observed_vs_fitted(profile: Profile, ax: Axes | None, title: str = "") -> Axes:
    rows, cut = largest(profile.experience)
    measure = words(profile.study.measure).capitalize()
    ax = canvas(ax, title or f"Observed and fitted by {profile.name}", cut, measure)
    chart, volume = LevelChart(ax, rows, profile.volume_name), rows["exposure"].to_numpy()
    chart.series(divided(rows["observed"].to_numpy(), volume), "Observed", 0)
    chart.series(divided(rows["fitted"].to_numpy(), volume), "Fitted", 1, ring=True)
    return chart.finish()


def _profile(model: Any, factor: str | None, pricing: Pricing | None = None) -> Profile:
    study = study_of(model, pricing)
    return Profile(study, chosen(factor, study.tariff.factors))


def _curve(profile: Profile, ax: Axes, label: str) -> Axes:
    curve = profile.curve(profile.grid())
    points, bounds = [finite(curve["relativity"])], [finite(curve[s]) for s in ("lower", "upper")]
    ax.fill_between(curve["x"], *bounds, color=COLOURS[0], alpha=0.18, linewidth=0)
    ax.plot(curve["x"], points[0], color=COLOURS[0], linewidth=2, label=label, zorder=3)
    for style, part in enumerate(_PARTS, 1):
        if part in curve:
            points.append(finite(curve[part]))
            look: dict[str, Any] = {"color": COLOURS[style], "label": part.capitalize()}
            ax.plot(curve["x"], points[-1], _DASHES[style], linewidth=1, **look)
    _exposure_of_curve(profile, ax)
    return finished(ax, points, bounds)


def _curves_side_by_side(tables: Mapping[Any, Any], profile: Profile, ax: Axes | None) -> Axes:
    """Any table that takes numbers can be drawn along a curve, so bands show as steps."""
    against = f"Relativity, 1 at {figure(profile.anchor)}"
    ax = canvas(ax, f"Relativities of {profile.name}", profile.table.term.column, against)
    x, points = pd.Series([profile.anchor, *profile.grid(600)]), []
    for i, (name, table) in enumerate(tables.items()):
        values = np.ones(len(x)) if table is None else table.quote(x)
        points.append(finite(divided(values[1:], values[0])))
        label = f"{name} (without it)" if table is None else str(name)
        ax.plot(x[1:], points[-1], _DASHES[i % len(_DASHES)], label=label)
    _exposure_of_curve(profile, ax)
    return finished(ax, points, [], guide=1)


def _exposure_of_curve(profile: Profile, ax: Axes) -> None:
    middles, heights, widths = profile.histogram
    bars_behind(ax, middles, heights, profile.volume_name, widths)
    if profile.is_logarithmic:
        log_ticks(ax)
