"""The stand-alone premium of every class, where each needs a law of its own on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tariff.losses.book.across_classes import across
from tariff.losses.book.class_losses import ClassLosses
from tariff.losses.book.grid import GridBook
from tariff.losses.distribution import Distribution

# A handful of claims add up their errors on the grid, and are too few to be spread more finely.
_POINTS, _MORE_POINTS = 2**13, 2**15
# The estimate of the interpolation's error is cautious, by a factor of ten or more.
_TOLERANCE = 1e-5


def each_on_a_grid(
    premium: Callable[[Distribution], float],
    classes: ClassLosses,
    level: float | None,
    scales: bool,
) -> np.ndarray:
    """The `premium` of each class, which is homogeneous if it `scales`.

    One that rests on the quantile at a `level` has a kink where that quantile leaves zero, so the
    classes on its two sides are interpolated apart.
    """
    law, shock = classes.law, classes.shock
    kink = 0.0
    if level:
        kink = math.expm1(-shock * math.log(level)) / shock if shock else -math.log(level)

    def over_mean(least: float, more: float, severity: float = 1.0) -> float:
        claims = (least + more) / float(law.share_paid(np.float64(severity)))
        own = replace(classes, claims=np.array([claims]), severity=np.array([severity]))
        risk = GridBook(own, _MORE_POINTS if 1 < least + more < 100 else _POINTS)
        return premium(risk) / risk.mean()

    premiums, paid = classes.mean(), classes.claims * law.share_paid(classes.severity)
    for least, side in ((0.0, paid <= kink), (kink, paid > kink)):
        if (some := side & (premiums > 0)).any():
            columns = [paid[some] - least, classes.severity[some]][: 2 - (scales and law.is_whole)]
            premiums[some] *= across(partial(over_mean, least), *columns, tolerance=_TOLERANCE)
    return premiums
