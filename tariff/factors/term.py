"""What every term of a model has: a column, a kind, and a name among the others."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tariff.errors import DataError
from tariff.factors.labels import label, match_levels

if TYPE_CHECKING:
    from tariff.factors.coded import Coded


@dataclasses.dataclass(frozen=True, repr=False)
class Term:
    """A column, and the way it is rated."""

    column: str

    def __post_init__(self) -> None:
        if isinstance(self.column, bool) or not isinstance(self.column, str | int | np.integer):
            raise DataError(f"{type(self).__name__} takes a column's name, not {self.column!r}.")
        object.__setattr__(self, "column", str(self.column))

    @property
    def kind(self) -> str:
        """The word for this sort of term in files and in factor names."""
        return type(self).__name__.lower()

    @property
    def _fault(self) -> str:
        """What is wrong with a value that `_encode` marks as unusable."""
        return "unusable"

    @property
    def _plain(self) -> Term:
        """The term as a tariff has it, without what only steers a fit."""
        return self

    @property
    def _inputs(self) -> tuple[Term, ...]:
        """The plain `Levels`, `Bands` and `Linear` terms by which the rows are summed for it."""
        return (self._plain,)

    def _encode(self, values: pd.Series) -> Coded:
        """Give each row its code. Only the terms that are `_inputs` do."""
        raise NotImplementedError

    def _find(self, level: object, known: Sequence[str]) -> int:
        """The position of a level, as a user would name it, among the known ones, or -1."""
        return int(match_levels([label(level)], known)[0])

    def __repr__(self) -> str:
        arguments = [
            f"{field.name}={self._shown(field.name)}"
            if field.kw_only or field.name == "log"
            else self._shown(field.name)
            for field in sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
            if field.init and getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def _shown(self, name: str) -> str:
        value = getattr(self, name)
        if name in ("groups", "relativities"):
            return repr({k: list(v) if isinstance(v, tuple) else v for k, v in value})
        if name in ("edges", "knots"):
            return f"[{', '.join(map(label, value))}]"
        return repr(list(value) if isinstance(value, tuple) else value)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _require(self, name: str, holds: bool, rule: str) -> None:
        if not holds:
            raise DataError(
                f"{name} of {self.column!r} must be {rule}, not {getattr(self, name)!r}."
            )


def factor_names(terms: Iterable[Term]) -> list[str]:
    """A factor is named after its column; terms that share a column add their kind.

    >>> from tariff import Levels, Linear
    >>> factor_names([Levels("zone"), Linear("age"), Linear("age", log=True)])
    ['zone', 'age (linear)', 'age (log)']
    """
    terms = [term._plain for term in terms]
    uses = Counter(term.column for term in terms)
    names = [t.column if uses[t.column] == 1 else f"{t.column} ({t.kind})" for t in terms]
    seen: Counter[str] = Counter()
    for position, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[position] = f"{name} {seen[name]}"
    return names


def is_number(value: object, least: float = 0) -> bool:
    """Whether an option is a finite number of at least `least`."""
    return (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and bool(least <= value < np.inf)
    )


def is_count(value: object, least: int) -> bool:
    return isinstance(value, int | np.integer) and is_number(value, least)
