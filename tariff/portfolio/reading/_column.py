"""A column as written: its distinct spellings, and which of them each row has.

Every rule about values looks at the spellings only, so its cost does not grow with the rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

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


class Spelled(NamedTuple):
    spellings: pa.Array
    codes: Integers
    typed: Mask
    padded: bool


class Column:
    """Text by row. `spellings` are trimmed, and `typed` marks a sheet's cells that are not text.

    The spellings are worked out on first use, which for plain whole numbers never comes.
    """

    def __init__(self, written: pa.ChunkedArray, typed_rows: Mask | None = None) -> None:
        self.written, self._typed_rows = written, typed_rows
        # Not cached_property, whose lock in Python 3.11 lets one column be prepared at a time.
        self._spelled: Spelled | None = None
        self._whole: list[Integers | None] = []

    @classmethod
    def of(cls, cells: Iterable[str], typed_rows: Mask | None = None) -> Column:
        return cls(pa.chunked_array([pa.array(cells, pa.large_string())]), typed_rows)

    def __len__(self) -> int:
        return len(self.written)

    def prepare(self) -> None:
        """Do the work that grows with the rows. Columns may do so side by side, in threads."""
        if self.whole is None:
            self._spell()

    @property
    def whole(self) -> Integers | None:
        """The rows' values, if each is nothing but digits and none has a leading zero."""
        if not self._whole:
            self._whole = [_plain_whole_numbers(self.written)]
        return self._whole[0]

    def release_whole(self) -> Integers:
        """`whole`, for the caller to keep and to change."""
        whole, self._whole = self.whole, []
        assert whole is not None
        return whole

    @property
    def spellings(self) -> pa.Array:
        return self._spell().spellings

    @property
    def codes(self) -> Integers:
        return self._spell().codes

    @property
    def typed(self) -> Mask:
        return self._spell().typed

    @property
    def has_blanks(self) -> bool:
        return self.whole is None and bool(self.blank.any())

    @property
    def is_empty(self) -> bool:
        return self.whole is None and bool(self.blank.all())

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
        return self.written[row].as_py().strip(PADDING)

    def first_row(self, chosen: Mask) -> int:
        return int(chosen[self.codes].argmax())

    def select(self, rows: Mask) -> Column:
        typed = None if self._typed_rows is None else self._typed_rows[rows]
        return Column(self.written.filter(rows), typed)

    def as_text(self, spellings: pa.Array | None = None) -> Any:
        """The rows, or other `spellings` of them, as pandas holds text; blanks are missing."""
        as_written = spellings is None and not self._spell().padded and not self.blank.any()
        spellings = self.spellings if spellings is None else spellings
        distinct = pc.if_else(self.blank, None, spellings).to_pandas()
        if distinct.dtype == object:
            return distinct.where(~self.blank, np.nan).to_numpy()[self.codes]
        return self.written.to_pandas().array if as_written else distinct.array.take(self.codes)

    def _spell(self) -> Spelled:
        if self._spelled is None:
            self._spelled = _spelled(self.written, self._typed_rows)
        return self._spelled


def _spelled(written: pa.ChunkedArray, typed_rows: Mask | None) -> Spelled:
    chunks = written.dictionary_encode().chunks
    # The chunks share one dictionary.
    distinct = chunks[-1].dictionary.cast(pa.string()) if chunks else pa.array([], pa.string())
    codes = pa.chunked_array([chunk.indices for chunk in chunks], pa.int32()).to_numpy()
    typed = np.zeros(len(distinct), dtype=bool)
    if typed_rows is not None:
        # The number 1.234 and the text "1.234" need not have the same value.
        pairs, codes = np.unique(2 * codes + typed_rows, return_inverse=True)
        distinct, typed = distinct.take(pairs // 2), pairs % 2 == 1
    trimmed = pc.utf8_trim(distinct, PADDING)
    return Spelled(trimmed, codes, typed, padded=not trimmed.equals(distinct))


def _plain_whole_numbers(written: pa.ChunkedArray) -> Integers | None:
    texts = [text_bytes(chunk) for chunk in written.chunks]
    if any(text.max(initial=0) > ord("9") or text.min(initial=255) < ord("0") for text in texts):
        return None
    if not len(written):
        return None
    try:
        values = np.concatenate([chunk.cast(pa.int64()).to_numpy() for chunk in written.chunks])
    except pa.ArrowInvalid:
        return None
    # A leading zero makes the text longer than the digits of its values.
    powers = (10**n for n in range(1, len(str(values.max()))))
    digits = len(values) + sum(np.count_nonzero(values >= power) for power in powers)
    return values if digits == sum(map(len, texts)) else None


def text_bytes(chunk: pa.LargeStringArray) -> NDArray[np.uint8]:
    """The bytes of all the values, end to end and uncopied."""
    if not len(chunk):
        return np.empty(0, dtype=np.uint8)
    _, offsets, data = chunk.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[chunk.offset, chunk.offset + len(chunk)]]
    return np.frombuffer(data or b"", np.uint8)[start:end]
