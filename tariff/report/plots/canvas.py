"""What all plots share: their axes, their colours, and the writing of users' text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from tariff.errors import figure

# Told apart by people with any common colour blindness, and in a grey print by their markers.
COLOURS = ("#1f5c99", "#d9731a", "#1b8a6b", "#a8438a", "#5fa8d9", "#8a6d1f", "#444444")
MARKERS = "os^Dv<>"
BARS, GUIDE = "#d9dfe6", "#8a939c"
SIZE = (7.5, 3.8)

_MOST_TICKS, _LONGEST_TICK, _LETTERS_ACROSS = 40, 24, 70
_WIDE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans", "PingFang SC", "Arial Unicode MS"),
)


def canvas(ax: Axes | None, title: object = "", x: object = "", y: object = "") -> Axes:
    """The given axes, or those of a new figure, styled and labelled."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e8ebee", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.set_prop_cycle(color=COLOURS)
    ax.set_title(plain(title), loc="left", fontweight="bold", fontsize=11, fontfamily=fonts())
    ax.set_xlabel(plain(x), fontfamily=fonts())
    ax.set_ylabel(plain(y), fontfamily=fonts())
    return ax


def plain(text: object) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


@cache
def fonts() -> list[str]:
    """The default font, then the installed ones that have Chinese, Japanese and Korean letters."""
    installed = set(font_manager.get_font_names())
    return ["sans-serif", *(name for name in _WIDE_FONTS if name in installed)]


def label_levels(ax: Axes, levels: Sequence[object]) -> None:
    """Name the positions 0, 1, 2, … of the x axis, thinned and slanted until they can be read."""
    step = max(1, math.ceil(len(levels) / _MOST_TICKS))
    shown = [_shortened(str(level)) for level in levels[::step]]
    slanted = max(map(len, shown), default=0) * len(shown) > _LETTERS_ACROSS
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    positions = np.arange(0, len(levels), step)
    ax.set_xticks(positions, list(map(plain, shown)), fontfamily=fonts(), fontsize=9, **slant)  # type: ignore[arg-type]


def bars_behind(
    ax: Axes, x: np.ndarray, heights: np.ndarray, label: str = "Exposure", width: float = 0.7
) -> None:
    """Grey bars in the lower half of the axes, with their own scale on the right."""
    behind = ax.twinx()
    behind.bar(x, heights, width=width, color=BARS)
    behind.set_ylim(0, 2 * float(np.max(heights, initial=0)) or 1)
    behind.set_ylabel(plain(label), color=GUIDE)
    behind.yaxis.set_major_formatter(amounts())
    behind.tick_params(colors=GUIDE, labelsize=8)
    behind.spines[:].set_visible(False)
    behind.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)


def legend(ax: Axes) -> None:
    """A legend of every labelled line, also of one whose label begins with an underscore."""
    drawn: list[Any] = [*ax.containers, *ax.lines]
    named = [each for each in drawn if not str(each.get_label()).startswith(("_child", "_no"))]
    labels = [plain(each.get_label()) for each in named]
    box = ax.legend(named, ["·"] * len(named), frameon=False, prop={"family": fonts(), "size": 9})
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def amounts() -> FuncFormatter:
    """Ticks with thousands separators and no offset."""
    return FuncFormatter(lambda value, _: figure(value))


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_TICK else label[: _LONGEST_TICK - 1] + "…"
