"""From a pure premium per class to a loaded one, and to the tariff that quotes it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from tariff.errors import DataError, PricingWarning, check_choice, counted, figure, warn
from tariff.losses.book import BookLoss
from tariff.losses.compound_gamma import CompoundGamma
from tariff.models import FrequencySeverity
from tariff.models.classes import Book
from tariff.models.relativities import cell_rates
from tariff.models.summary import Summary, card, page
from tariff.premium.coherence import CoherenceReport, check_coherence
from tariff.premium.loaded_tariff import loaded_tariff
from tariff.premium.principle import AnyPrinciple, Principle, share_by_variance, title
from tariff.rating import Tariff

POOLS = ("policy", "class", "portfolio")

_MANY_TIMES = 5
_BELOW, _FAR_ABOVE = "below the pure premium", f"over {_MANY_TIMES} times the pure premium"
# A gap matters if classes with this share of the premium are quoted this far from their own.
_LARGE_GAP, _SHARE_WITH_GAP = 0.10, 0.01
_EXCESS_VARIANCE, _EXCESS_SKEW = 2, 3
# Claims of one fixed size are priced as a gamma this narrow.
_LEAST_DISPERSION = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Pricing:
    """The result of `price`.

    `classes` adds to the model's classes, per unit of exposure, the `loading`, the `premium`, and
    the `tariff_premium` that `tariff` quotes; `flag` marks a premium that is hard to defend.
    `total` is the premium of the whole book, and `notes` repeats the warnings.
    """

    classes: pd.DataFrame
    total: float
    pure_total: float
    coherence: CoherenceReport
    tariff: Tariff
    pool: str
    claim_dispersion: float
    notes: list[str]

    def summary(self) -> Summary:
        """The totals, the verdict on the principle, the loaded relativities and the notes."""
        return page("Loaded premium", self._facts(), [self.tariff.relativities], self.notes)

    def __repr__(self) -> str:
        return page("Loaded premium", self._facts(), [], self.notes)

    def _repr_html_(self) -> str:
        return card("Loaded premium", self._facts(), self.tariff.relativities, self.notes)

    def _facts(self) -> dict[str, str]:
        loading = self.total / self.pure_total - 1
        pool = "the portfolio" if self.pool == "portfolio" else f"each {self.pool}"
        return {
            "Principle": f"{self.coherence.principle} on {pool}",
            "Coherence": self.coherence.verdict,
            "Claim sizes": f"gamma, dispersion {figure(self.claim_dispersion)}",
            "Pure premium": figure(self.pure_total),
            "Loaded premium": f"{figure(self.total)} ({loading:+z.2%})",
            "Base rate": figure(self.tariff.base_rate),
        }


def price(
    model: Any,
    principle: AnyPrinciple,
    *,
    pool: str = "portfolio",
    require_coherent: bool = False,
    claim_dispersion: float | None = None,
) -> Pricing:
    """Load the classes of a fitted `FrequencySeverity` by a premium principle.

    A class's loss is compound Poisson, with gamma claims about the fitted severity. Their
    `claim_dispersion`, the squared coefficient of variation, is by default Pearson's from the rows.

    `pool` is the loss that the principle sees: one unit of exposure ("policy"), a class's total
    ("class"), or the whole book ("portfolio"), whose premium is then allocated to the classes.
    """
    check_choice("pool", pool, POOLS)
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, FrequencySeverity):
        raise DataError(
            "A loading needs the number and the size of claims. "
            f"Pass a fitted FrequencySeverity, not a {type(model).__name__}."
        )
    check_is_fitted(model)
    coherence = check_coherence(principle)
    if require_coherent and not coherence.coherent:
        raise DataError(f"{coherence!r}\nChoose a coherent principle, such as TVaR(0.99).")

    book = model._book
    notes = [] if coherence.coherent else [f"{coherence.verdict} TVaR is a coherent alternative."]
    dispersion = _fitted_dispersion(book) if claim_dispersion is None else claim_dispersion
    if not 0 <= dispersion < math.inf:
        raise DataError(
            f"claim_dispersion must be a finite number of at least 0, not {dispersion!r}."
        )
    premium = _class_premiums(book, principle, pool, max(dispersion, _LEAST_DISPERSION))
    exposure, pure = book.cells.volume, book.frequency * book.severity

    tariff = loaded_tariff(
        model.tariff_, replace(book.cells, volume=exposure * pure), exposure * premium, book.terms
    )
    quoted = cell_rates(tariff, book.cells)
    below, far_above = premium < pure * (1 - 1e-9), premium > pure * _MANY_TIMES
    flag = pd.Categorical.from_codes(below + 2 * far_above, ["", _BELOW, _FAR_ABOVE])
    if dispersion == book.dispersion and _sees_spread(principle):
        notes += _light_tail(book)
    notes += _flagged(premium, pure, below, far_above, pool) + _gap(premium, quoted, exposure)
    for note in notes:
        warn(note, PricingWarning)
    classes = model.classes_.assign(
        loading=premium - pure, premium=premium, tariff_premium=quoted, flag=flag
    )
    total, pure_total = float((exposure * premium).sum()), float((exposure * pure).sum())
    return Pricing(classes, total, pure_total, coherence, tariff, pool, dispersion, notes)


def _fitted_dispersion(book: Book) -> float:
    if math.isnan(book.dispersion):
        raise DataError(
            "The severity has as many parameters as there are rows with claims, so the scatter of "
            "claim sizes is unknown. Use fewer factors or finer rows, or pass claim_dispersion=1 "
            "for exponential claims, or another squared coefficient of variation."
        )
    return book.dispersion


def _class_premiums(
    book: Book, principle: AnyPrinciple, pool: str, dispersion: float
) -> np.ndarray:
    """Per unit of exposure."""
    exposure = np.ones(len(book.cells)) if pool == "policy" else book.cells.volume
    losses = CompoundGamma(exposure * book.frequency, book.severity * dispersion, 1 / dispersion)
    if isinstance(principle, Principle):
        totals = (
            principle.allocate(BookLoss(losses))
            if pool == "portfolio"
            else principle.premium(losses)
        )
    elif pool == "portfolio":
        whole = BookLoss(losses)
        totals = share_by_variance(whole, float(principle(whole)))
    else:
        # A user's function takes one distribution, so it is called for each class in turn.
        one = np.vectorize(
            lambda n, scale: principle(CompoundGamma(n, scale, losses.shape)), [float]
        )
        totals = one(losses.claims, losses.scale)
    broken = np.flatnonzero(~((totals >= 0) & (totals < np.inf)))
    if len(broken):
        cause = f"it gives {totals[broken[0]]:g}. Choose another principle or pool."
        if isinstance(principle, Principle) and np.isinf(totals[broken[0]]):
            cause = (
                f"{principle.needs} does not exist or overflows. With these gamma claims it needs "
                f"a below {1 / losses.scale.max():.3g}, which is 1 over their largest scale."
            )
        raise DataError(
            f"{title(principle)} has no usable premium for {_classes(len(broken))}, "
            f"such as {book.cells.describe(broken[0])}: {cause}"
        )
    return totals / exposure


def _sees_spread(principle: AnyPrinciple) -> bool:
    """Whether the scatter of the claims enters the premium at all."""
    return getattr(principle, "name", "") not in ("net", "expected-value")


def _light_tail(book: Book) -> list[str]:
    if book.excess_variance > _EXCESS_VARIANCE:
        moment = f"variance is {book.excess_variance:.1f}"
    elif book.excess_skew > _EXCESS_SKEW:
        moment = f"third moment is {book.excess_skew:.1f}"
    else:
        return []
    return [
        f"The observed claims vary far more than the gamma does: their {moment} times as large. "
        "The loading is therefore too low. Cap the large claims and load them apart."
    ]


def _flagged(
    premium: np.ndarray, pure: np.ndarray, below: np.ndarray, far_above: np.ndarray, pool: str
) -> list[str]:
    advice = ' A single risk is not what the insurer bears: consider pool="portfolio".'
    notes = [] if premium.any() else ["Every premium is zero, so this tariff insures for free."]
    for flagged, flag, extreme in ((below, _BELOW, np.min), (far_above, _FAR_ABOVE, np.max)):
        if flagged.any():
            notes.append(
                f"The premium is {flag} in {_classes(flagged.sum())} of "
                f"{len(pure):,}, at the extreme {extreme(premium[flagged] / pure[flagged]):.3g} "
                f"times it; see the column 'flag'.{advice * (pool != 'portfolio')}"
            )
    return notes


def _gap(premium: np.ndarray, quoted: np.ndarray, exposure: np.ndarray) -> list[str]:
    far = np.abs(quoted - premium) > _LARGE_GAP * premium
    income = exposure * np.maximum(premium, quoted)
    if not income[far].sum() > _SHARE_WITH_GAP * income.sum():
        return []
    return [
        f"The loaded premiums are far from multiplicative: the tariff quotes over {_LARGE_GAP:.0%} "
        f"off in {_classes(far.sum())}, with {income[far].sum() / income.sum():.0%} "
        "of the premium. Every level's total is kept; compare 'premium' with 'tariff_premium'."
    ]


def _classes(number: int) -> str:
    return counted(number, "class", "classes")
