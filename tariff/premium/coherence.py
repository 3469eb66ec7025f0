"""The check of a principle's coherence: a search for counterexamples, not a look-up."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from tariff import markup
from tariff.errors import listed
from tariff.losses.finite import Finite
from tariff.premium.axioms import AXIOMS, Axiom
from tariff.premium.principle import AnyPrinciple, Principle, require_principle, title
from tariff.premium.trials import Numbers, Trial

# A breach must exceed rounding error, as a share of the amounts involved. A user's function may
# lose half its digits, as √(E[X²] − E[X]²) does, and all of them on amounts far below 1.
_BUILT_IN_NOISE = 1e-12
_USER_NOISE = 1e-7
# The search stops at a breach that shows in the third digit; otherwise it keeps the largest.
_PLAIN = 1e-3


@dataclass(frozen=True)
class Counterexample:
    """States with these `probabilities`, the losses `x` in them, and `y` or a `constant`."""

    probabilities: np.ndarray
    x: np.ndarray
    y: np.ndarray | None
    constant: float | None
    breach: str

    def __str__(self) -> str:
        losses = f"X = {_numbers(self.x)}" + ("" if self.y is None else f", Y = {_numbers(self.y)}")
        return f"With probabilities {_numbers(self.probabilities)}, let {losses}. {self.breach}"


@dataclass(frozen=True)
class Finding:
    """What the search says of one axiom."""

    holds: bool
    verdict: str
    counterexample: Counterexample | None = None


class CoherenceReport(Mapping[str, Finding]):
    """A `Finding` by axiom. `error` describes the first trial that could not be priced."""

    def __init__(self, principle: str, findings: Mapping[str, Finding], error: str | None) -> None:
        self.principle, self._findings, self.error = principle, dict(findings), error

    def __getitem__(self, axiom: str) -> Finding:
        return self._findings[axiom]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    @property
    def coherent(self) -> bool:
        """Whether every axiom holds, and every trial could be priced."""
        return all(finding.holds for finding in self.values()) and self.error is None

    @property
    def verdict(self) -> str:
        """The outcome in one sentence."""
        if failed := [
            axiom for axiom, finding in self.items() if finding.verdict.startswith("fails")
        ]:
            return f"{self.principle} is not coherent: it fails {listed(failed)}."
        if self.error:
            return f"{self.principle} could not be checked: {self.error}"
        if all(finding.verdict == "proven" for finding in self.values()):
            return f"{self.principle} is coherent: all five axioms are proven."
        return f"{self.principle} seems coherent: no counterexample found."

    def to_frame(self) -> pd.DataFrame:
        """A row per axiom: its meaning, whether it holds, the verdict and any counterexample."""
        rows = [
            (AXIOMS[axiom].meaning, each.holds, each.verdict, str(each.counterexample or ""))
            for axiom, each in self.items()
        ]
        columns = ["meaning", "holds", "verdict", "counterexample"]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="axiom"), columns=columns)

    def __repr__(self) -> str:
        lines = [
            f"  {axiom:<14} {each.verdict}"
            + (f". {each.counterexample}" if each.counterexample else "")
            for axiom, each in self.items()
        ]
        return "\n".join([self.verdict, *lines])

    def _repr_html_(self) -> str:
        rows = self.to_frame().drop(columns="holds").reset_index()
        return markup.card(
            self.verdict, tables=[markup.table(rows.loc[:, (rows != "").any()], bool)]
        )


def check_coherence(principle: AnyPrinciple) -> CoherenceReport:
    """Search small joint distributions for a breach of each of the five axioms.

    The principle is a built-in one, or any function of a distribution with SciPy's methods. The
    search is deterministic. Finding nothing proves nothing, so only an axiom that theory grants a
    built-in principle is called "proven".

    >>> from tariff.premium import VaR
    >>> print(check_coherence(VaR(0.9))["subadditivity"].counterexample)  # doctest: +ELLIPSIS
    With probabilities (0.8, 0.1, 0.1), let X = (0, 100, 0), Y = (0, 0, 100). X + Y costs 100, ...
    """
    require_principle(principle)
    search = _Search(principle)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        findings = {name: search.finding(name, axiom) for name, axiom in AXIOMS.items()}
    return CoherenceReport(title(principle), findings, search.error)


class _Search:
    def __init__(self, principle: AnyPrinciple) -> None:
        self.principle = principle
        # A user's subclass inherits none of the theory.
        built_in = type(principle).__module__.startswith("tariff.premium.")
        self.denied = principle.denied if built_in and isinstance(principle, Principle) else None
        self.premiums: dict[tuple[Numbers, Numbers], float] = {}
        self.error: str | None = None

    def finding(self, name: str, axiom: Axiom) -> Finding:
        noise, floor = (_USER_NOISE, 1.0) if self.denied is None else (_BUILT_IN_NOISE, 1e-300)
        worst, found, priced = noise, None, 0
        for trial in axiom.trials():
            left, right = axiom.sides(trial, partial(self.charge, trial.probabilities))
            if not math.isfinite(left - right):
                continue
            priced += 1
            size = max(
                abs(left), abs(right), *trial.x, *(trial.y or ()), trial.constant or 0, floor
            )
            breach = (left - right if axiom.at_most else abs(left - right)) / size
            if breach > 2 * worst:
                worst, found = breach, _counterexample(axiom, trial, left, right)
                if breach > _PLAIN:
                    break
        if found:
            return Finding(False, "fails", found)
        if not priced:
            return Finding(False, "could not be tried")
        if self.denied is None:
            return Finding(True, "no counterexample found")
        if name in self.denied:
            return Finding(False, "fails in theory, here by less than rounding error")
        return Finding(True, "proven")

    def charge(self, probabilities: Numbers, outcomes: Numbers) -> float:
        """The premium, or NaN with the cause kept."""
        if (probabilities, outcomes) not in self.premiums:
            risk = Finite(np.array(outcomes, dtype=float), np.array(probabilities))
            try:
                premium = float(self.principle(risk))
                cause = None if math.isfinite(premium) else f"returned {premium}"
            except Exception as error:
                premium, cause = math.nan, f"raised {type(error).__name__} ({error})"
            if cause and not self.error:
                self.error = (
                    f"it {cause} for the losses {_numbers(outcomes)} "
                    f"with probabilities {_numbers(probabilities)}."
                )
            self.premiums[probabilities, outcomes] = premium
        return self.premiums[probabilities, outcomes]


def _counterexample(axiom: Axiom, trial: Trial, left: float, right: float) -> Counterexample:
    digits = next((d for d in range(4, 16) if f"{left:.{d}g}" != f"{right:.{d}g}"), 15) + 2
    sides = (_number(side, digits) for side in (left, right))
    return Counterexample(
        np.array(trial.probabilities),
        np.array(trial.x, dtype=float),
        None if trial.y is None else np.array(trial.y, dtype=float),
        trial.constant,
        axiom.breach.format(*sides, constant=_number(trial.constant or 0)),
    )


def _number(value: float, digits: int = 15) -> str:
    return f"{float(f'{value:.{digits}g}'):.15g}"


def _numbers(values: Numbers | np.ndarray) -> str:
    return f"({', '.join(map(_number, values))})"
