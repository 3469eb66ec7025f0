"""Which level of each factor gets the relativity 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tariff.errors import DataError, nearest
from tariff.factors import Term
from tariff.portfolio.cells import Cells


@dataclass(frozen=True)
class Bases:
    """The position of each coded factor's base level, and the value at which a curve is 1."""

    levels: dict[Term, int] = field(default_factory=dict)
    values: dict[Term, object] = field(default_factory=dict)


def choose_bases(cells: Cells, *choices: Any) -> Bases:
    """Apply the `base` arguments of one model, or of two parts that share their base levels."""
    named: dict[str, object] = {}
    for choice in choices:
        if isinstance(choice, Mapping):
            for name, level in choice.items():
                if named.setdefault(str(name), level) != level:
                    raise DataError(f"The parts name different base levels of {name!r}. Name one.")
        elif not isinstance(choice, str) or choice not in ("largest", "first"):
            raise DataError(
                f'base must be "largest", "first" or {{factor: level}}, not {choice!r}.'
            )
    for name in named.keys() - {*cells.names, *(term.column for term in cells.terms)}:
        raise DataError(f"base names {name!r}, which is no factor. {nearest(name, cells.names)}")

    bases = Bases()
    for i, (name, factor) in enumerate(zip(cells.names, cells.factors, strict=True)):
        term = factor.term
        key = name if name in named else term.column
        if factor.is_curve:
            if key in named:
                bases.values[term] = named[key]
            continue
        has_claims = cells.level_totals[i] > 0
        if key in named:
            position = term.find(named[key], list(factor.levels))
            if position < 0:
                raise DataError(
                    f"{name!r} has no level {named[key]!r}. {nearest(named[key], factor.levels)}"
                )
            if not has_claims[position]:
                raise DataError(
                    f"{name!r} = {named[key]!r} has no claims, so it cannot be the base. "
                    "Choose a level that has some."
                )
        elif "first" in choices:
            position = int(np.argmax(has_claims))
        else:
            volume = cells.level_volumes[i] * has_claims
            # The margin lets the first of two equal levels win, however their sums were rounded.
            position = int(np.argmax(volume >= volume.max() * (1 - 1e-11)))
        bases.levels[term] = position
    return bases
