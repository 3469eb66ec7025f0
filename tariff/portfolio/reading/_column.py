"""A column as written: its distinct spellings, and which of them each row has.

Every rule about values looks at the spellings only, so its cost does not grow with the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]

PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
MISSING_WORDS = ("", ".", "na", "n/a", "#n/a", "nan", "null")


def as_mask(flags: pa.Array) -> Mask:
    return flags.to_numpy(zero_copy_only=False)


def matches(spellings: pa.Array, pattern: str) -> Mask:
    """Which spellings the pattern matches from end to end."""
    return as_mask(pc.match_substring_regex(spellings, f"^(?:{pattern})$"))


@dataclass(frozen=True, eq=False)
class Column:
    """`spellings` are trimmed and all in use. `typed` marks a sheet's cells that are not text."""

    spellings: pa.Array
    codes: Integers
    typed: Mask

    @classmethod
    def of(cls, spellings: pa.Array, codes: Integers, typed: Mask | None = None) -> Column:
        typed = np.zeros(len(spellings), dtype=bool) if typed is None else typed
        return cls(pc.utf8_trim(spellings, PADDING), codes, typed)

    @classmethod
    def from_text(cls, values: pa.Array) -> Column:
        encoded = values.fill_null("").dictionary_encode()
        return cls.of(encoded.dictionary, encoded.indices.to_numpy())

    @cached_property
    def blank(self) -> Mask:
        return as_mask(pc.equal(self.spellings, ""))

    @cached_property
    def missing(self) -> Mask:
        """The spellings that mean "no value" among numbers, dates or booleans."""
        return as_mask(pc.is_in(pc.ascii_lower(self.spellings), pa.array(MISSING_WORDS)))

    def is_mostly(self, chosen: Mask) -> bool:
        """Whether the chosen spellings are half of those with a value, or fill half their rows."""
        others = ~chosen & ~self.missing
        if not chosen.any() or chosen.sum() >= others.sum():
            return bool(chosen.any())
        return bool(chosen[self.codes].sum() >= others[self.codes].sum())

    def cell(self, row: int) -> str:
        return self.spellings[int(self.codes[row])].as_py()

    def first_row(self, chosen: Mask) -> int:
        return int(chosen[self.codes].argmax())

    def select(self, rows: Mask) -> Column:
        codes = self.codes[rows]
        used = np.zeros(len(self.spellings), dtype=bool)
        used[codes] = True
        renumbered = np.cumsum(used, dtype=np.int32) - 1
        return Column(self.spellings.filter(used), renumbered[codes], self.typed[used])
