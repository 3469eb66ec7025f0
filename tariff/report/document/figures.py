"""Plots as images inside the page, drawn without pyplot and so without a screen."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_WIDTH, _HEIGHT = 9.4, 3.0
# Text stays text, which is small and quick, and lets the browser find a font for any script.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tariff",
    "font.size": 9,
    "axes.edgecolor": "#8a939c",
    "savefig.dpi": 150,
}


@dataclass(frozen=True)
class Image:
    """`source` is a data URL."""

    source: str
    description: str
    wide: bool


def image(draw: Callable[[Axes], object], description: str, *, wide: bool = False) -> Image:
    """What `draw` puts on new axes, as wide as the page or as half of it."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((_WIDTH if wide else _WIDTH / 2, _HEIGHT), dpi=72, layout="constrained")
        draw(figure.add_subplot())
        file = io.BytesIO()
        figure.savefig(file, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Type"]))
    content = base64.b64encode(file.getvalue()).decode()
    return Image(f"data:image/svg+xml;base64,{content}", description, wide)
