"""What the plots by level share: which factor and levels are shown, and how a series is drawn."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from tariff.errors import DataError, figure, listed, nearest
from tariff.factors import MISSING
from tariff.report.plots.canvas import (
    COLOURS,
    GUIDE,
    MARKERS,
    amounts,
    bars_behind,
    entry,
    label_levels,
    legend,
)

MOST_LEVELS = 40
_MOST_ORDERED_LEVELS = 120
_BAND = re.compile(r"\[\S+, \S+\)")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,3})(\.\d+)?|\d{4}-\d\d(-\d\d)?")


def chosen(factor: str | None, names: Iterable[str]) -> str:
    """The factor to draw. It need not be named if it is the only one."""
    names = list(dict.fromkeys(names))
    if not names:
        raise DataError("There are no factors, so there is nothing to draw. Fit with a factor.")
    if factor is None and len(names) > 1:
        raise DataError(f"Name the factor to draw: {listed(map(repr, names), most=12)}.")
    if factor is not None and factor not in names:
        raise DataError(f"There is no factor {factor!r} here. {nearest(factor, names)}")
    return names[0] if factor is None else factor


def require(table: Any, columns: Iterable[str], source: str) -> None:
    """Refuse anything but a table with these columns, which the function `source` returns."""
    if not (isinstance(table, pd.DataFrame) and set(columns) <= set(table.columns)):
        raise DataError(f"This plot draws the table that {source} returns. Pass that.")


def is_ordered(levels: Iterable[object]) -> bool:
    """Whether neighbours are alike, so that a line between them means something."""
    names = [str(level) for level in levels if level != MISSING]
    return any(all(map(kind.fullmatch, names)) for kind in (_BAND, _NUMBER))


def largest(rows: pd.DataFrame, most: int = MOST_LEVELS) -> tuple[pd.DataFrame, str]:
    """As many levels as can be read, in their order, and a phrase that says if those are all."""
    if len(rows) <= most or (len(rows) <= _MOST_ORDERED_LEVELS and is_ordered(rows["level"])):
        return rows, ""
    if "exposure" not in rows:
        return rows.head(most), f"the first {most} of {len(rows):,} levels"
    exposure = rows["exposure"].to_numpy()
    kept = np.sort(np.argsort(-exposure, kind="stable")[:most])
    share = exposure[kept].sum() / exposure.sum()
    return rows.iloc[kept], f"the {most} largest of {len(rows):,} levels, {share:.1%} of exposure"


def is_crowded(rows: pd.DataFrame) -> bool:
    """Whether the levels need the whole width of a page."""
    return len(rows) > 12 or rows["level"].str.len().max() > 16


class LevelChart:
    """Series over one factor's levels, with the exposure as bars behind them."""

    def __init__(
        self, ax: Axes, rows: pd.DataFrame, volume: str = "Exposure", ordered: bool | None = None
    ) -> None:
        self.ax, self.x = ax, np.arange(len(rows))
        self._joined = (rows["level"] != MISSING).to_numpy() & (
            is_ordered(rows["level"]) if ordered is None else ordered
        )
        self._points: list[np.ndarray] = []
        self._bounds: list[np.ndarray] = []
        label_levels(ax, rows["level"].tolist())
        ax.set_xlim(-0.6, len(rows) - 0.4)
        if volume and "exposure" in rows:
            bars_behind(ax, self.x, rows["exposure"].to_numpy(), volume)

    def series(
        self,
        values: Any,
        label: object,
        style: int,
        bounds: tuple[Any, Any] | None = None,
        *,
        shift: float = 0,
        faint: bool = False,
        ring: bool = False,
    ) -> None:
        """A `ring` is a hollow marker, through which an equal value of another series shows."""
        x, y, colour = self.x + shift, finite(values), COLOURS[style % len(COLOURS)]
        size = (3.5 if faint else 5.5) * (1 if len(x) <= MOST_LEVELS else 0.6)
        look: dict[str, Any] = {"color": colour, "zorder": 2 if faint else 3}
        if bounds is not None:
            lower, upper = map(finite, bounds)
            self._bounds += [lower, upper]
            self.ax.vlines(x, lower, upper, linewidth=1.2, alpha=0.75, **look)
        if self._joined.sum() > 1:
            self.ax.plot(x[self._joined], y[self._joined], lw=0.8 if faint or ring else 1.5, **look)
        marker = MARKERS[style % len(MARKERS)]
        fill = "white" if faint else colour
        if ring:
            fill, size = "none", size * 1.45
        self.ax.plot(x, y, marker, ms=size, mfc=fill, label=entry(label), **look)
        self._points.append(y)

    def finish(self, guide: float | None = None) -> Axes:
        return finished(self.ax, self._points, self._bounds, guide)


def finished(
    ax: Axes, points: list[np.ndarray], bounds: list[np.ndarray], guide: float | None = None
) -> Axes:
    """Add the legend and scale the axes. The interval of a thin level may run off the top."""
    if guide is not None:
        ax.axhline(guide, color=GUIDE, linewidth=0.8, zorder=1)
    seen = np.concatenate([*points, [] if guide is None else [guide]])
    if np.isfinite(seen).any():
        low, high = np.nanmin(seen), np.nanmax(seen)
        reach = max(high - low, high) * 0.6
        everything = np.concatenate([seen, *bounds])
        low, high = np.nanmin(everything), min(np.nanmax(everything), high + reach)
        span = (high - low if high - low > high * 1e-6 else high / 10) or 1
        ax.set_ylim(max(low - span * 0.25, -span * 0.02), high + span * 0.06)
    ax.yaxis.set_major_formatter(amounts())
    legend(ax, above=True)
    return ax


def finite(values: Any) -> np.ndarray:
    """Floats, with NaN for what cannot be drawn."""
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def shifts(count: int) -> np.ndarray:
    """Offsets that set several series side by side within a level."""
    return (np.arange(count) - (count - 1) / 2) * min(0.14, 0.6 / count)


def percentages() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{figure(round(value * 100, 6))}%")
