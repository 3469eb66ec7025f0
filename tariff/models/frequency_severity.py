"""A pure premium as claim frequency times claim severity."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from tariff.errors import DataError, DataWarning, FitWarning, figure
from tariff.factors import Term
from tariff.models.base import TariffEstimator, sources
from tariff.models.bases import choose_bases
from tariff.models.classes import Book, by_terms, claim_size_moments, share_of
from tariff.models.effects import Effect
from tariff.models.estimator import RatioEstimator, Task, percent
from tariff.models.glm import GammaGLM, PoissonGLM
from tariff.models.relativities import cell_rates, relativity_table
from tariff.models.summary import Summary, page
from tariff.portfolio.cells import Cells
from tariff.portfolio.frames import Source
from tariff.portfolio.outcomes import ClaimsAndAmounts, SingleRatio
from tariff.portfolio.summing import sum_rows
from tariff.portfolio.threads import serial_blas

# The columns that pricing adds are among these, so that a factor is never overwritten.
CLASS_COLUMNS = (
    *("exposure", "frequency", "severity", "pure_premium"),
    *("loading", "premium", "tariff_premium", "flag"),
)
_NOTICEABLE_GAP = 0.05
_DEFAULTS = {"frequency": PoissonGLM, "severity": GammaGLM}


class FrequencySeverity(TariffEstimator):
    """Two estimators, by default Poisson and gamma on `factors`, and the product of their tariffs.

    A part without factors of its own takes `factors`. `base`, `invalid`, `unseen` and `claim_free`
    set those options for both parts; left at `None`, the parts' own apply. The parts share their
    base levels, chosen by exposure.

    `bias_` says how far the fitted total is from the observed cost, as a share of it.
    `balance=True` closes that gap by scaling the severity. `classes_` has a row per observed class.
    """

    __metadata_request__fit: ClassVar = {"claims": True, "exposure": True}

    def __init__(
        self,
        factors: Any = None,
        *,
        frequency: Any = None,
        severity: Any = None,
        balance: bool = False,
        base: Any = None,
        invalid: str | None = None,
        unseen: str | None = None,
        claim_free: str | None = None,
    ) -> None:
        self.factors = factors
        self.frequency = frequency
        self.severity = severity
        self.balance = balance
        self.base = base
        self.invalid = invalid
        self.unseen = unseen
        self.claim_free = claim_free

    def fit(self, X: Any, y: Source, *, claims: Source, exposure: Source) -> Self:
        """Fit the amounts `y`. Each of the three is an array or the name of a column of `X`."""
        self._forget()
        if claims is None or exposure is None:
            raise DataError("FrequencySeverity needs both claims and exposure. Give each a column.")
        parts = self._parts()
        given = sources(y, claims=claims, exposure=exposure)
        outcomes = ClaimsAndAmounts(given, (parts[0]._power, parts[1]._power))
        factors = [part._option("factors") for part in parts]
        portfolio = sum_rows(X, factors, outcomes, self._option("invalid"))
        counts, amounts = portfolio.cells
        named = [part._option("base") for part in parts] if self.base is None else [self.base]
        bases = choose_bases(counts.only(list(dict.fromkeys(counts.terms))), *named)

        roles = [("Frequency", claims, exposure), ("Severity", y, claims)]
        for part, cells, terms, (name, total, volume) in zip(
            parts, portfolio.cells, portfolio.terms, roles, strict=True
        ):
            try:
                with serial_blas():
                    part._fit_task(Task(_narrowed(cells, terms), bases, name))
            except DataError as error:
                raise DataError(f"{name}: {error}") from None
            ratio = SingleRatio(sources(total, exposure=volume), part._power)
            part._remember(X, portfolio.columns, ratio)
        self.frequency_, self.severity_ = parts
        self.notes_ = [*counts.report.notes(), *parts[0].notes_, *parts[1].notes_]
        if (
            counts.claims.fractional
            and not amounts.claims.fractional
            and counts.total.sum() > amounts.total.sum()
        ):
            self._tell(
                f"{outcomes.name('claims')} holds fractions and exceeds {outcomes.name('y')}, "
                "which holds whole numbers. Check that the claims and the amounts are not swapped.",
                DataWarning,
            )
        self._combine(counts, amounts)
        self._remember(X, portfolio.columns, outcomes)
        return self

    def set_params(self, **params: Any) -> Self:
        """A default part comes into being when one of its parameters is set."""
        for name, default in _DEFAULTS.items():
            if getattr(self, name) is None and any(key.startswith(f"{name}__") for key in params):
                params.setdefault(name, default())
        return super().set_params(**params)

    def summary(self) -> Summary:
        """The totals and the relativities of the pure premium, then the summary of each part."""
        check_is_fitted(self)
        own = page("Pure premium", self._facts(), [self.relativities_], self.notes_)
        parts = f"Frequency: {self.frequency_.summary()}", f"Severity: {self.severity_.summary()}"
        return Summary("\n\n\n".join([own, *map(_underlined, parts)]))

    @property
    def _power(self) -> float:
        """Amounts over exposure are judged by the Tweedie deviance that is usual for them."""
        return 1.5

    def _option(self, name: str) -> Any:
        """The option as set here, or else as either part has changed it from "error"."""
        chosen = [part._option(name) for part in self._parts()]
        return next((choice for choice in chosen if choice != "error"), "error")

    def _parts(self) -> list[Any]:
        """Unfitted copies of both parts, with the options that are set here."""
        options = {name: getattr(self, name) for name in ("invalid", "unseen", "claim_free")}
        parts = []
        for role, default in _DEFAULTS.items():
            given = getattr(self, role)
            if not isinstance(given, RatioEstimator | None):
                raise DataError(
                    f"A part must be one of this package's fitters or a VariableReduction of one, "
                    f"not {type(given).__name__}, since the pure premium is a product of tariffs."
                )
            part = default() if given is None else clone(given)
            fitter = part._fitter
            fitter.set_params(**{name: each for name, each in options.items() if each is not None})
            if fitter.factors is None:
                fitter.set_params(factors=self.factors)
            if self.balance and fitter._on_cells:
                fitter.set_params(balance=True)
            parts.append(part)
        if parts[0]._power == 2:
            raise DataError("A gamma GLM cannot fit claim counts of zero. Make it the severity.")
        return parts

    def _combine(self, counts: Cells, amounts: Cells) -> None:
        frequency, severity = self.frequency_._fitter, self.severity_._fitter
        used = list(dict.fromkeys([*frequency._fit.cells.terms, *severity._fit.cells.terms]))
        counts, amounts = _narrowed(counts, used), _narrowed(amounts, used)
        rates, sizes = cell_rates(frequency.tariff_, counts), cell_rates(severity.tariff_, counts)
        moments = claim_size_moments(amounts, sizes, severity._fit.parameters)
        self.bias_ = float((counts.volume * rates * sizes).sum() / amounts.total.sum() - 1)
        if self.balance:
            severity._rescale(1 / (1 + self.bias_))
            sizes = sizes / (1 + self.bias_)
        elif abs(self.bias_) > _NOTICEABLE_GAP:
            self._tell(
                f"The fitted total is {percent(self.bias_)} from the observed cost. "
                "Pass balance=True to close the gap.",
                FitWarning,
            )

        tariff = frequency.tariff_ * severity.tariff_
        cells = by_terms(replace(counts, total=amounts.total), [t.term for t in tariff._tables])
        self._book = Book(cells, rates, sizes, *moments)
        self._claims = float(counts.total.sum())
        self.classes_ = cells.levels_frame(CLASS_COLUMNS).assign(
            exposure=cells.volume, frequency=rates, severity=sizes, pure_premium=rates * sizes
        )
        shares = [
            [share_of(t, part._effects) for t in tariff._tables] for part in (frequency, severity)
        ]
        effects = [
            Effect(table, np.hypot(f.std_error, s.std_error), _joined_notes(f.notes, s.notes))
            for table, f, s in zip(tariff._tables, *shares, strict=True)
        ]
        self.relativities_ = relativity_table(effects, cells, cells.volume * rates * sizes)
        for position, name, share in zip((3, 4), ("frequency", "severity"), shares, strict=True):
            values = [value for effect in share for value in effect.table.relativities]
            self.relativities_.insert(position, name, pd.Series(values, dtype=float))
        self.tariff_ = tariff

    def _facts(self) -> dict[str, str]:
        book = self._book
        cost = book.cells.total.sum()
        fitted = (book.cells.volume * book.frequency * book.severity).sum()
        gap = f"balanced from {percent(self.bias_)}" if self.balance else percent(self.bias_)
        return {
            "Rows": f"{figure(book.cells.report.used)} in {figure(len(book.cells))} classes",
            "Exposure": figure(book.cells.volume.sum()),
            "Claims": figure(self._claims),
            "Observed cost": figure(cost),
            "Pure premium": f"{figure(fitted)} ({gap})",
            "Base rate": figure(self.base_rate_),
        }


def _narrowed(cells: Cells, terms: list[Term]) -> Cells:
    """The cells of just these terms."""
    return cells.only(terms) if set(terms) == set(cells.terms) else cells.only(terms).merged()


def _joined_notes(frequency: np.ndarray, severity: np.ndarray) -> np.ndarray:
    def joined(*notes: str) -> str:
        named = zip(("frequency", "severity"), notes, strict=True)
        return "; ".join(f"{part}, {note}" for part, note in named if note)

    return np.array(list(map(joined, frequency, severity)), dtype=object)


def _underlined(text: str) -> str:
    title, _, rest = text.split("\n", 2)
    return "\n".join([title, "=" * len(title), rest])
