"""The days on which each policy was in force, checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tariff.errors import DataWarning, counted, warn
from tariff.experience.checks import codes_of
from tariff.experience.dates import DAY, DateColumns, anniversary
from tariff.portfolio.frames import column

# A longer term is a stand-in for "no end", such as 2099-12-31 or 9999-12-31.
_LONGEST_TERM = 50 * 366 * DAY
_NEVER = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Cover:
    """Days from `first` up to but not including `stop`, of a term that runs to `expiry`."""

    first: np.ndarray
    stop: np.ndarray
    expiry: np.ndarray
    has_no_end: np.ndarray


def read_cover(
    dates: DateColumns, start: str, end: str, cancelled: str | None, last_day: str | None
) -> Cover:
    first, last = dates.read(start), dates.read(end, optional=True)
    dates.flag(last < first, f"{end!r} before {start!r}")
    if last_day is None:
        _doubt_convention(first, last, end)
    extra = DAY * (last_day != "excluded")
    expiry = np.where(np.isnat(last), _NEVER, last) + extra
    stop = expiry
    if cancelled is not None:
        early = dates.read(cancelled, optional=True)
        dates.flag(early < first, f"{cancelled!r} before {start!r}")
        stop = np.fmin(expiry, early + extra)
    return Cover(first, stop, expiry, expiry - first > _LONGEST_TERM)


def flag_endless(dates: DateColumns, cover: Cover, end: str, until: np.datetime64 | None) -> None:
    stop = cover.stop
    problem = f'no {end!r}, or one over 50 years on, and no until="YYYY-MM-DD" to count up to'
    if until is not None:
        stop, problem = np.minimum(stop, until), f"over 50 years of cover by {until}"
    dates.flag((stop - cover.first > _LONGEST_TERM) & ~dates.broken, problem)


def flag_overlaps(dates: DateColumns, cover: Cover, key: str) -> None:
    """Every row that shares a day with another row of its policy."""
    codes, _ = codes_of(column(dates.frame, key))
    dates.flag(codes < 0, f"no policy key {key!r}", "the keys")
    rows = np.flatnonzero(~dates.broken & (cover.stop > cover.first))
    rows = rows[np.lexsort((cover.first[rows], codes[rows]))]
    # Each policy gets its own stretch of one long time line, so one running maximum serves all.
    shift = codes[rows].astype(np.int64) * 10**7
    first, stop = (days[rows].astype(np.int64) + shift for days in (cover.first, cover.stop))
    shared = np.maximum.accumulate(stop)[:-1] - first[1:]
    overlaps = np.zeros(len(codes), bool)
    overlaps[rows[1:][shared > 0]] = True
    overlaps[rows[:-1][stop[:-1] > first[1:]]] = True
    problem = f"a period that overlaps another of the same {key!r}"
    if shared.max(initial=0) == 1 and (cover.stop - cover.first)[overlaps].min() > DAY:
        problem += ' by one day, as when the end date needs last_day="excluded"'
    dates.flag(overlaps, problem)


def _doubt_convention(first: np.ndarray, last: np.ndarray, end: str) -> None:
    known = ~np.isnat(first)
    renewal, last = anniversary(first[known], 1), last[known]
    on, before = int((last == renewal).sum()), int((last + DAY == renewal).sum())
    if on > max(before, len(last) / 10):
        warn(
            f"{end!r} is the anniversary of the start on {counted(on, 'row')}, and counts as a "
            'covered day, which makes a year and a day. Pass last_day="excluded" if cover stops '
            'as that day begins, or last_day="included" if it is covered.',
            DataWarning,
        )
