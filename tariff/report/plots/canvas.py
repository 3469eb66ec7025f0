"""What all plots share: their axes, their colours, and the writing of users' text."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tariff.errors import figure
from tariff.markup import visible

# Told apart by people with any common colour blindness, and in a grey print by their markers.
COLOURS = ("#1f5c99", "#d9731a", "#1b8a6b", "#a8438a", "#5fa8d9", "#8a6d1f", "#444444")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", "-.", ":")
BARS, GUIDE = "#d9dfe6", "#8a939c"
SIZE = (7.5, 3.8)

_LONGEST_TICK, _TICKS_PER_INCH, _LETTERS_PER_INCH = 24, 7, 12
_NO_WIDTH = "\u200b"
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
    _set_title(ax, plain(title))
    ax.set_xlabel(plain(x), fontfamily=fonts())
    ax.set_ylabel(plain(y), fontfamily=fonts())
    return ax


def plain(text: object) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return "\n".join(map(visible, str(text).split("\n"))).replace("$", r"\$")


@cache
def fonts() -> list[str]:
    """The default font, then the installed ones that have Chinese, Japanese and Korean letters."""
    installed = set(font_manager.get_font_names())
    return ["sans-serif", *(name for name in _WIDE_FONTS if name in installed)]


def label_levels(ax: Axes, levels: Sequence[object]) -> None:
    """Name the positions 0, 1, 2, … of the x axis, thinned and slanted until they can be read."""
    inches = ax.bbox.width / ax.figure.dpi
    step = max(1, math.ceil(len(levels) / (inches * _TICKS_PER_INCH)))
    shown = [_shortened(visible(str(level))) for level in levels[::step]]
    slanted = (max(map(len, shown), default=0) + 1) * len(shown) > inches * _LETTERS_PER_INCH
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    positions = np.arange(0, len(levels), step)
    ax.set_xticks(positions, list(map(plain, shown)), fontfamily=fonts(), fontsize=9, **slant)  # type: ignore[arg-type]


def bars_behind(
    ax: Axes, x: np.ndarray, heights: np.ndarray, label: str = "Exposure", width: Any = 0.7
) -> None:
    """Grey bars in the lower half of the axes, with their own scale on the right."""
    behind = ax.twinx()
    behind.bar(x, heights, width=width, color=BARS)
    tallest = float(np.max(heights, initial=0)) or 1
    behind.set_ylim(0, 2.5 * tallest)
    ticks = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, tallest))
    behind.set_yticks(ticks[ticks <= 1.2 * tallest])
    behind.set_ylabel(plain(label), color=GUIDE, loc="bottom")
    behind.yaxis.set_major_formatter(amounts())
    behind.tick_params(colors=GUIDE, labelsize=8)
    behind.spines[:].set_visible(False)
    behind.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)


def entry(name: object) -> str:
    """A user's name as the label of a line. One that begins with an underscore counts as none."""
    return f"{_NO_WIDTH}{name}" if str(name).startswith("_") else str(name)


def legend(ax: Axes, *, above: bool = False) -> None:
    """A legend of every labelled line.

    `above` puts it between the title and the plot, where it hides nothing.
    """
    drawn: list[Any] = [*ax.containers, *ax.lines]
    named = [each for each in drawn if not str(each.get_label()).startswith("_")]
    labels = [plain(each.get_label().removeprefix(_NO_WIDTH)) for each in named]
    place: dict[str, Any] = {}
    if above and named:
        room = ax.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH * 1.35
        across = len(named) if sum(len(each) + 4 for each in labels) <= room else 0
        across = across or max(1, int(room // (max(map(len, labels)) + 4)))
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": across, "borderpad": 0}
        place |= {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.2}
        pad = 9 + 13.5 * math.ceil(len(named) / across)
        _set_title(ax, ax.get_title("left"), pad=pad)
    font = {"family": fonts(), "size": 9}
    box = ax.legend(named, ["·"] * len(named), frameon=False, prop=font, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def amounts() -> FuncFormatter:
    """Ticks with thousands separators and no offset."""
    return FuncFormatter(lambda value, _: figure(value))


def log_ticks(ax: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers at as many round places as it spans."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1,) if high > 300 * low else (1, 2, 5)
    ax.xaxis.set_major_locator(LogLocator(subs=steps) if high > 8 * low else MaxNLocator(5))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(amounts())


def retitle(ax: Axes, title: object) -> None:
    """Change the words of the title and leave its place."""
    drawn = ax.get_title("left")
    for child in ax.get_children():
        if isinstance(child, Text) and child.get_text() == drawn:
            child.set_text(plain(title))


def titled(plot: Callable[..., Axes], title: object, ax: Axes) -> None:
    """Draw a plot under another title."""
    retitle(plot(ax=ax), title)


def _set_title(ax: Axes, text: str, pad: float | None = None) -> None:
    # A title at a given height spares Matplotlib a costly search for one.
    ax.set_title(text, loc="left", y=1, pad=pad, weight="bold", size=11, family=fonts())


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_TICK else label[: _LONGEST_TICK - 1] + "…"
