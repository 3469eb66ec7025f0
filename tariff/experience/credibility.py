"""Bühlmann's and Bühlmann–Straub's credibility, with the structure estimated from the panel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, FitWarning, check_choice, counted, figure, warn
from tariff.experience.checks import finite, groups, number, require, rows_of
from tariff.portfolio.frames import measure


@dataclass(frozen=True, eq=False, repr=False)
class Credibility:
    """premium = Z · mean + (1 − Z) · collective, with Z = w / (w + within / between)."""

    collective: float
    within_variance: float
    between_variance: float
    weights: pd.Series
    means: pd.Series
    credibility: pd.Series
    premiums: pd.Series
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([self.weights, self.means, self.credibility, self.premiums], axis=1)

    def __repr__(self) -> str:
        structure = (
            f"Collective {figure(self.collective)}; variance {figure(self.within_variance)} "
            f"within groups and {figure(self.between_variance)} between them."
        )
        return "\n".join([f"{self.to_frame()}\n", structure, *self.notes])


def buhlmann(
    table: Any, *, group: str, ratio: str, collective: str | float = "credibility"
) -> Credibility:
    """`buhlmann_straub` with every row of weight 1. Groups may differ in their number of rows."""
    frame = rows_of(table)
    return _estimate(frame, group, ratio, np.ones(len(frame)), collective)


def buhlmann_straub(
    table: Any, *, group: str, ratio: str, weight: str, collective: str | float = "credibility"
) -> Credibility:
    """Credibility premiums from a row per group and period, by the unbiased estimators

        within = Σ wᵢₜ (Xᵢₜ − X̄ᵢ)² / Σ (nᵢ − 1)
        between = (Σ wᵢ (X̄ᵢ − X̄)² − (I − 1) · within) / (w − Σ wᵢ² / w)

    A row of zero weight is no observation. The `collective` is the mean of the groups by
    "credibility", which keeps the book's total, their mean by "weight", or a given number.
    """
    frame = rows_of(table)
    return _estimate(frame, group, ratio, finite(frame, weight, signed=False), collective)


def _estimate(
    frame: pd.DataFrame, group: str, ratio: str, weight: np.ndarray, collective: str | float
) -> Credibility:
    codes, names = groups(frame, group)
    ratios = np.where(weight > 0, measure(frame, ratio, "ratio"), 0)
    require(frame, ~np.isfinite(ratios), f"a missing or unreadable {ratio!r}", repr(ratio))
    # Measured from one of them, equal ratios are exactly equal, and rounding earns no credibility.
    centre = ratios[weight.argmax()]
    ratios = ratios - centre
    volume = np.bincount(codes, weight)
    seen = volume > 0
    rows, count = int((weight > 0).sum()), int(seen.sum())
    if count < 2 or rows == count:
        raise DataError(
            f"There {'is' if rows == 1 else 'are'} {counted(rows, 'row')} with weight in "
            f"{counted(count, 'group')}. The variances need two groups or more, and one with two "
            "periods or more: give a row for each group and period."
        )
    means = np.bincount(codes, weight * ratios) / np.where(seen, volume, 1)
    total = volume.sum()
    overall = volume @ means / total
    within = weight @ (ratios - means[codes]) ** 2 / (rows - count)
    spread = volume @ (means - overall) ** 2 - (count - 1) * within
    between = spread / (volume @ (total - volume) / total)

    means, overall = means + centre, overall + centre
    credibility, notes = np.zeros(len(names)), []
    if between > 0:
        credibility[seen] = volume[seen] / (volume[seen] + within / between)
    else:
        notes.append(
            f"The variance between groups is estimated at {figure(between)}: they differ no more "
            "than chance would make them. It is taken as zero, so every group has zero "
            "credibility and pays the collective premium."
        )
        warn(notes[-1], FitWarning)
    if rows < len(frame):
        notes.append(f"Left out {counted(len(frame) - rows, 'row')} of zero weight.")
    if isinstance(collective, str):
        check_choice("collective", collective, ["credibility", "weight"])
        by_credibility = collective == "credibility" and between > 0
        collective = np.average(means, weights=credibility) if by_credibility else overall
    collective = number(collective, "collective")
    return Credibility(
        collective,
        float(within),
        max(float(between), 0.0),
        pd.Series(volume, names, name="weight"),
        pd.Series(means, names, name="mean").where(seen),
        pd.Series(credibility, names, name="credibility"),
        pd.Series(collective + credibility * (means - collective), names, name="premium"),
        tuple(notes),
    )
