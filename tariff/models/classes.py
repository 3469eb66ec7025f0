"""The classes of a model of frequency and severity, where the factors of both parts meet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tariff.factors import MISSING, Bands, Fixed, Term, match_levels
from tariff.models.effects import FIXED, Effect
from tariff.portfolio.cells import Cells
from tariff.rating.curves import Curve, SplineCurve
from tariff.rating.tables import LevelTable, Table, joins


@dataclass(frozen=True, eq=False)
class Book:
    """What pricing needs of a fitted model: per class, the exposure and both rates.

    `dispersion` is the gamma Pearson estimate of the claim sizes, NaN if the rows give none.
    `excess_variance` and `excess_skew` divide the observed second and third moments of the claims
    by those of that gamma.
    """

    cells: Cells
    frequency: np.ndarray
    severity: np.ndarray
    dispersion: float
    excess_variance: float
    excess_skew: float
    # See `structure`.
    terms: Sequence[Term] = ()


class Share(NamedTuple):
    """An `Effect` on the rows of another table. `rows` are its own, if it has levels."""

    relativities: np.ndarray
    std_error: np.ndarray
    notes: np.ndarray
    more: dict[str, np.ndarray]
    rows: np.ndarray | None = None

    @property
    def groups(self) -> np.ndarray:
        """A number for each row, equal for rows that share a coefficient."""
        assert self.rows is not None
        names = self.more.get("group", np.full(len(self.rows), ""))
        return np.where(names == "", -1 - self.rows, pd.factorize(names)[0])


def claim_size_moments(
    amounts: Cells, severity: np.ndarray, parameters: int
) -> tuple[float, float, float]:
    """The `dispersion`, `excess_variance` and `excess_skew` of a `Book`."""
    some = amounts.with_claims
    amounts, severity = amounts.take(some), severity[some]
    spread, df = amounts.spread(severity), amounts.rows.sum() - parameters
    dispersion = float((spread / severity**2).sum() / df) if df > 0 else np.nan
    if not dispersion > 0:
        return dispersion, 1.0, 1.0
    variance = spread.sum() / (dispersion * (amounts.rows * severity**2).sum())
    # E[y³ / n²] = μ³ (n + 3φ + 2φ² / n) for the sum y of n claims; n = 1 in the last term errs low.
    cubes = severity**3 * (amounts.volume + amounts.rows * dispersion * (3 + 2 * dispersion))
    return dispersion, float(variance), float(amounts.claims.cubes / cubes.sum())


def share_of(table: Table, effects: Sequence[Effect]) -> Share:
    """What one part contributes to each row of a table of the product."""
    size = len(table.levels)
    effect = next((each for each in effects if joins(each.table.term, table.term)), None)
    if effect is None:
        return Share(np.ones(size), np.zeros(size), np.full(size, "", dtype=object), {})
    own = effect.table
    if isinstance(own, SplineCurve) and isinstance(table, SplineCurve):
        errors = np.interp(table.knots, own.knots, effect.std_error)
        return Share(own.at(table.knots), errors, np.full(size, effect.notes[0], dtype=object), {})
    levels = list(table.levels)
    if isinstance(own.term, Bands) and isinstance(table.term, Bands):
        finer = [*table.term.labels, MISSING]
        within = dict(zip(finer, own.term._containing(table.term), strict=True))
        levels = [within[level] for level in levels]
    rows = np.zeros(1, int) if isinstance(own, Curve) else match_levels(levels, own.levels)
    more = {name: values[rows] for name, values in effect.more.items()}
    return Share(
        np.take(own.relativities, rows), effect.std_error[rows], effect.notes[rows], more, rows
    )


def product_effect(table: Table, frequency: Share, severity: Share) -> Effect:
    """The two parts' errors are independent. A group is one in every part that has the factor."""

    def joined(*notes: str) -> str:
        named = zip(("frequency", "severity"), notes, strict=True)
        return "; ".join(f"{part}, {note}" for part, note in named if note)

    notes = np.array(list(map(joined, frequency.notes, severity.notes)), dtype=object)
    more = severity.more | frequency.more
    if "group" in more:
        keys = [share.groups for share in (frequency, severity) if share.rows is not None]
        group = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        names = pd.Series(table.levels).groupby(group).transform(_namer(table))
        kept = frequency.more.get("group", more["group"])
        whole = pd.Series(kept).groupby(kept).transform("size") == np.bincount(group)[group]
        more["group"] = np.where(
            np.bincount(group)[group] > 1, names.mask(whole & (kept != ""), kept), ""
        )
    return Effect(table, np.hypot(frequency.std_error, severity.std_error), notes, more)


def _namer(table: Table) -> Callable[[pd.Series], str]:
    return lambda levels: table.term._group_name(levels)


def structure(effects: Sequence[Effect], fitted: Sequence[Term]) -> list[Term]:
    """The terms by which a loading may vary and leave the tariff its groups and its fixed values.

    `fitted` are the terms of the models that made it.
    """
    terms: list[Term] = []
    for effect in effects:
        table = effect.table
        own = [term for term in fitted if joins(term._plain, table.term)]
        if not isinstance(table, LevelTable):
            terms += [term for term in own if not isinstance(term, Fixed)][:1]
            continue
        levels, names = np.array(table.levels, dtype=object), effect.more.get("group", np.zeros(0))
        groups = [list(levels[names == name]) for name in dict.fromkeys(names) if name]
        term = replace(table.term, groups=groups)  # type: ignore[call-arg]
        fixed = levels[[FIXED in note for note in effect.notes]]
        if len(fixed) and all(isinstance(each, Fixed) for each in own):
            term = Fixed(term, dict.fromkeys([*fixed, *filter(None, [table.base])], 1.0))
        terms.append(term)
    return terms
