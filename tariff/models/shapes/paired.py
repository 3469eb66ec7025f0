"""An interaction: a relativity for each pair of groups, or a slope for each group."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any

import numpy as np

from tariff.factors import Coded, Interaction
from tariff.models.limits import MOST_SLOPED, check_size
from tariff.models.shapes.grouped import Grouped
from tariff.models.shapes.sloped import Sloped
from tariff.portfolio.grouping import group, pack
from tariff.portfolio.screening import MOST_LEVELS
from tariff.rating.crossed import TIMES


@dataclass(frozen=True, eq=False)
class Paired(Coded):
    """Its levels are all pairs of the groups of two `sides`. Pairs with a base are held at 1."""

    _: KW_ONLY
    sides: tuple[Grouped, Grouped]

    @property
    def held(self) -> np.ndarray:
        return np.logical_or.outer(*(side.held for side in self.sides)).ravel()

    @property
    def start(self) -> np.ndarray:
        return np.zeros(len(self.levels))

    @property
    def penalised(self) -> np.ndarray:
        return np.zeros(len(self.levels), bool)

    def supported(self, totals: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        return totals > 0

    def additive(self, logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For every pair, the weighted least-squares fit of one effect per side to `logs`.

        It is what a pair is charged if nothing special is known of it. Holding it at 1 instead
        would make its price depend on the base levels.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import lsqr

        rows, columns = (len(side.levels) for side in self.sides)
        known = np.flatnonzero(weights)
        first, second = np.divmod(known, columns)
        effect, root = np.r_[first, rows + second], np.sqrt(weights[known] / weights.sum())
        mass = np.bincount(effect, np.tile(root**2, 2), rows + columns)
        scale = np.sqrt(np.where(mass > 0, mass, 1))
        entries = np.tile(root, 2) / scale[effect], (np.tile(np.arange(len(known)), 2), effect)
        design = csr_array(entries, (len(known), rows + columns))
        found = lsqr(design, root * logs[known], atol=1e-14, btol=1e-14, iter_lim=10_000)[0] / scale
        sides = zip(np.split(found, [rows]), np.split(mass, [rows]), strict=True)
        return np.add.outer(*(np.where(m > 0, each, each @ m) for each, m in sides)).ravel()


def crossed(
    term: Interaction, first: Grouped | Sloped, second: Grouped | Sloped
) -> Paired | Sloped:
    cells, sizes = len(first.codes), (len(first.levels), len(second.levels))
    if isinstance(first, Grouped) and isinstance(second, Grouped):
        _refuse_above(term, len(first.members) * len(second.members), MOST_LEVELS)
        levels = np.array(list(map(TIMES.join, product(first.levels, second.levels))), dtype=object)
        codes = pack([first.codes, second.codes], sizes, cells)
        return Paired(term, levels, codes, sides=(_bare(first), _bare(second)))
    codes, members = group([first, second], cells)
    basis, groups = np.ones((len(members), 1)), np.zeros(0, np.intp)
    for side in (first, second):
        own = side.codes.take(members)
        if isinstance(side, Sloped):
            basis = basis * side.basis[own]
        else:
            _refuse_above(term, len(side.levels), MOST_SLOPED // cells)
            basis, groups = basis * (own[:, None] == np.flatnonzero(~side.held)), own
    sides = (_bare(first), _bare(second))
    return Sloped(
        term, np.arange(float(len(members))), codes, basis=basis, sides=sides, groups=groups
    )


def _bare(side: Coded) -> Any:
    """The side without its codes, which would go stale as cells are taken or merged."""
    return side.take(np.zeros(0, np.intp))


def _refuse_above(term: Interaction, size: int, most: int) -> None:
    what = f"The interaction {term.column!r} has {{}} levels"
    check_size(size, most, what, "Band or group its factors.")
