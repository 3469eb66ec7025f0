"""One range of a book's tail probabilities, by one FFT on a grid that suits that range.

Claims beyond the grid put the total beyond it too, so they enter only by their number. The rest are
tilted exponentially towards the range, which keeps the digits of the smallest probabilities.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, optimize, signal, special

from tariff.losses.book.class_losses import ClaimLaw, shocked
from tariff.losses.book.exceedance import Exceedance
from tariff.losses.book.large_claims import KnownTail
from tariff.losses.distribution import Floats

# The FFT spans this many grids, and damping by exp(−_DAMPING) keeps its next period out.
_SPAN, _DAMPING = 4, 28.0
# From this many claims on, the total is smooth enough for a cubic split of each claim.
_MANY = 18
_MOST_PARTS = 500
_ROUNDING, _TOLERANCE, _LOOSE = 2e-15, 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class Payments:
    """All the claims of a book, and what is paid of each."""

    claims: Exceedance
    law: ClaimLaw

    def stop_loss(self, x: Floats) -> Floats:
        """Σ (payment − x)₊, up to a constant."""
        return self.claims.stop_loss(self.law.deductible + np.minimum(x, self.law.limit))

    def above(self, x: np.ndarray) -> np.ndarray:
        """The number of payments above an amount."""
        return self.claims.above(self.law.deductible + np.maximum(x, 0)) * (x < self.law.limit)

    def between(self, edges: np.ndarray) -> np.ndarray:
        """The number of payments above an amount, averaged between each two edges."""
        return np.maximum(-np.diff(self.stop_loss(edges)) / np.diff(edges), 0)

    def unit(self) -> float:
        """An amount for the grid to hold, so that a limit or a few fixed benefits stay sharp."""
        limit = self.law.limit
        if not self.claims.is_atomic:
            return limit if math.isfinite(limit) else 1.0
        paid = np.unique(self.law.paid(self.claims.atoms[0]))
        if len(paid) <= _MOST_PARTS:
            multiples = np.outer(np.arange(1, _MOST_PARTS + 1), paid / paid[-1])
            is_whole = (np.abs(multiples - multiples.round()) < 1e-7).all(axis=1)
            return paid[-1] / (1 + int(is_whole.argmax()))
        # Many amounts may still be whole multiples of their least distance, as of one euro.
        gaps = np.diff(paid)
        gap = gaps[gaps > 1e-9 * paid[-1]].min(initial=paid[-1])
        multiples = paid / paid[-1] * (parts := round(paid[-1] / gap))
        return paid[-1] / (parts if np.abs(multiples - multiples.round()).max() < 1e-6 else 1)

    def on_grid(self, step: float, points: int) -> tuple[np.ndarray, float]:
        """The numbers above the points −1, 0, 1, … of a grid, and the number left beyond it.

        A claim is split between its two neighbours, which keeps its mean. Many claims would add up
        to a wrong variance, so then each goes to four neighbours, which keeps three moments.
        """
        above = self.between(step * np.arange(points + 2))
        if above[0] < _MANY:
            return np.r_[0, above[:-1] - above[-1]], float(above[-1])
        amounts, numbers = self.claims.atoms
        position = self.law.paid(amounts) / step
        inside = position < points + 2
        beyond = numbers[~inside].sum() + self.claims.above(self.claims.x[-1]) * (not inside[-1])
        below, numbers = position[inside].astype(int), numbers[inside]
        f = position[inside] - below
        bend = numbers * f * (1 - f) / 6

        def total(shift: int, values: np.ndarray) -> np.ndarray:
            return np.bincount(below + shift, values, points + 4)

        above = total(0, numbers)[::-1].cumsum()[::-1]
        above[0] = 0
        above += total(0, bend * (2 - f)) + total(1, numbers * f + bend * (2 * f - 1))
        return above - total(2, bend * (1 + f)), float(beyond)


class Window:
    """P(S > x), averaged over each step of a grid from the point `start` on.

    `tail` ends with the grid, or where rounding error would show. Given the tail that is `known` so
    far, claims of over `reach` steps are kept from the FFT, and `tail` goes no farther than that.
    It may then be off by the share `doubt`.
    """

    def __init__(
        self,
        payments: Payments,
        shock: float,
        step: float,
        points: int,
        start: int,
        known: KnownTail | None = None,
        reach: int = 0,
    ) -> None:
        self.shock, self.step, self.points, self.start = shock, step, points, start
        above, self._beyond = payments.on_grid(step, reach or points)
        # Given that no claim lies beyond the grid, the shock is likely to be a little smaller.
        self._above = above / (1 + shock * self._beyond)
        self._where = np.flatnonzero(above)
        self._tilt = self._best_tilt() - _DAMPING / (_SPAN * points)
        tilted, floor, rounding = self._tilted(1.0)
        with np.errstate(under="ignore"):
            untilt = np.exp(-self._tilt * np.arange(points - start))
        tail, tolerance, self.doubt = floor + tilted[start:] * untilt, _TOLERANCE, 0.0
        if known:
            untilt = untilt[:reach]
            large, twice = known.with_large(
                step * (start + 0.5 + np.arange(len(untilt))),
                lambda y: np.minimum(payments.above(y), self._beyond),
            )
            tail = tilted[start : start + reach] * untilt + large
            tolerance, self.doubt = (
                _LOOSE,
                (_LOOSE + shock / 10 + twice / 10) * (large / tail).max(),
            )
        sound = rounding * untilt <= tolerance * tail
        count = len(tail) if sound.all() else int(sound.argmin()) // 4 * 4
        self.tail = tail[:count]
        self.edges = step * np.arange(start, start + count + 1)

    def with_claim(self, jumps: np.ndarray) -> np.ndarray:
        """Σ jumps[i] · P(S + y > edges[i]) for each point y of the grid, given one more claim.

        A year with one more claim is likely to have had a larger shock, and S allows for that.
        """
        tilted, floor, _ = self._tilted(1 + self.shock)
        end = self.start + len(jumps)
        weights, passed = np.zeros(end), np.zeros(end + 1)
        weights[self.start :] = jumps * np.exp(-self._tilt * np.arange(len(jumps)))
        passed[self.start + 1 :] = jumps.cumsum()
        within = signal.fftconvolve(weights, tilted[:end][::-1])[end - 1 :]
        within = within * np.exp(np.minimum(self._tilt * np.arange(end), 600))
        # No sum exceeds that of the jumps, however much the tilt magnifies its rounding error.
        within = within.clip(np.minimum(jumps, 0).sum(), np.maximum(jumps, 0).sum())
        return np.r_[within, 0] + passed + floor * (passed[-1] - passed)

    def _tilted(self, bias: float) -> tuple[np.ndarray, float, float]:
        """The tilted tail, the chance of a claim beyond the grid, and the rounding error."""
        size = _SPAN * self.points
        rise, cumulant = self._transform
        if self.shock:
            cumulant = -special.log1p(-self.shock * cumulant) / self.shock
        cumulant, none_beyond = bias * cumulant, bias * shocked(-self._beyond, self.shock)
        shift = none_beyond - self._tilt * self.start
        with np.errstate(under="ignore"):
            if cumulant[0].real < 1:
                moment = special.expm1(cumulant) * math.exp(shift)
            else:
                moment = np.exp(cumulant + shift) - math.exp(shift)
        tilted = fft.irfft(moment / rise, size)
        rounding = _ROUNDING * np.abs(tilted).max() * (1 + abs(cumulant[0].real))
        return tilted[: self.points], -math.expm1(none_beyond), rounding

    @cached_property
    def _transform(self) -> tuple[np.ndarray, np.ndarray]:
        """z − 1 on the tilted circle, and there the cumulant function without the shock."""
        size = _SPAN * self.points
        rise = special.expm1(self._tilt - 2j * math.pi * np.arange(size // 2 + 1) / size)
        tilted = np.zeros(size)
        tilted[self._where - 1] = self._grown(self._tilt)
        return rise, rise * fft.rfft(tilted)

    def _grown(self, tilt: float) -> np.ndarray:
        signs, logs = self._logs
        return signs * np.exp(np.minimum(logs + tilt * (self._where - 1), 600))

    @cached_property
    def _logs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.sign(self._above[self._where]), np.log(np.abs(self._above[self._where]))

    def _best_tilt(self) -> float:
        """The tilt under which all the tail together weighs least beside its value at `start`."""
        if not len(self._where) or self.start <= self._above.sum():
            return 0.0

        def weight(log_tilt: float) -> float:
            tilt = math.exp(log_tilt)
            cumulant = math.expm1(tilt) * self._grown(tilt).sum()
            if not 0 < cumulant < (0.999 / self.shock if self.shock else 1e9):
                return 1e12 * (100 + log_tilt)
            cumulant = shocked(cumulant, self.shock)
            log_moment = cumulant + math.log(-math.expm1(-cumulant))
            return log_moment - math.log(math.expm1(tilt)) - tilt * self.start

        bounds = (math.log(0.01 / self.points), 0.0)
        best = optimize.minimize_scalar(weight, bounds=bounds, options={"xatol": 1e-3})
        return math.exp(best.x) if best.fun < 1e12 else 0.0
