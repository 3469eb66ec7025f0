"""The keys of a spec that define a model: that of the run, and those that challenge it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from tariff.cli.spec_terms import Factors, Find, chosen
from tariff.errors import DataError, check_choice, listed
from tariff.factors import Fixed
from tariff.factors.derived import column_of
from tariff.models.frequency_severity import without_fixed_values
from tariff.models.links import LINKS
from tariff.portfolio.choosing import Factor
from tariff.portfolio.claims import checked_cap

# The shared factors under "", and those of both parts if either has its own.
FactorLists = dict[str, list[Factor]]
# A challenger that changes one of these keys does not inherit those that depend on it.
_DEPENDENT = {
    "method": ("family", "link", "theta", "power", "dispersion"),
    "family": ("link", "theta"),
    "reduce": ("alpha", "test", "merge_levels", "direction", "criterion"),
    "criterion": ("alpha",),
}


@dataclass(frozen=True)
class PartFactors(Factors):
    """Shared factors, and those of each part."""

    frequency: Factors | None = None
    severity: Factors | None = None

    @property
    def parts(self) -> dict[str, Factors]:
        """The parts of the model that have factors of their own."""
        parts = {"frequency": self.frequency, "severity": self.severity}
        return {name: part for name, part in parts.items() if part}


@dataclass(frozen=True)
class Method:
    """How a model is fitted."""

    method: str = "glm"
    family: str = "poisson"
    link: str | None = None
    theta: float | None = None
    power: float | str | None = None
    cap: float | None = None
    dispersion: str | None = None
    claim_free: str = "shrink"
    balance: bool = False
    reduce: bool = False
    alpha: float = 0.05
    test: str = "chi2"
    merge_levels: bool = False
    direction: str = "backward"
    criterion: str = "p"

    @property
    def is_binomial(self) -> bool:
        return self.family == "binomial"

    def check(self, *, has_counts: bool, has_amounts: bool) -> None:
        """No option may be without effect."""
        check_choice("method", self.method, ["glm", "bailey-simon", "bailey-jung", "log-linear"])
        check_choice("family", self.family, ["poisson", "negative-binomial", "binomial"])
        check_choice("link", self.link or "logit", list(LINKS))
        check_choice("direction", self.direction, ["backward", "forward", "both"])
        check_choice("criterion", self.criterion, ["p", "aic", "bic"])
        check_choice("dispersion", self.dispersion or "pearson", ["pearson"])
        checked_cap(self.cap)
        search = self.merge_levels, self.direction, self.criterion
        is_glm = self.method == "glm"
        require(
            (
                self.reduce or (self.alpha, self.test) == (Method.alpha, Method.test),
                "--alpha and --test need --reduce.",
            ),
            (
                self.reduce or search == (False, Method.direction, Method.criterion),
                "--merge-levels, direction and criterion need --reduce.",
            ),
            (
                self.criterion == "p" or self.alpha == Method.alpha,
                '--alpha applies to criterion = "p" only.',
            ),
            (
                self.family == Method.family or (has_counts and is_glm),
                "family is that of the claim counts in a GLM. Give --claims, and --method glm.",
            ),
            (
                self.theta is None or self.family == "negative-binomial",
                'theta needs family = "negative-binomial".',
            ),
            (self.link is None or self.is_binomial, 'link needs family = "binomial".'),
            (
                not (self.is_binomial and (has_amounts or self.balance)),
                "A binomial model gives probabilities, and no tariff to multiply or scale. "
                "Leave out --amount and --balance.",
            ),
            (
                self.power is None or (is_glm and not has_counts),
                "power is that of a Tweedie GLM, which fits --amount without --claims.",
            ),
            (
                not isinstance(self.power, str) or self.power == "estimate",
                'power must be a number, such as 1.5, or "estimate".',
            ),
            (
                self.cap is None or (has_counts and has_amounts),
                "--cap needs the number and the size of claims. "
                "Give --amount, and --claims or --claims-file.",
            ),
            (is_glm or not self.dispersion, "--dispersion applies to --method glm only."),
        )


@dataclass(frozen=True)
class Challenger(PartFactors):
    """The run's model with these keys changed, or else a saved `tariff`."""

    tariff: Path | None = None
    method: str | None = None
    family: str | None = None
    link: str | None = None
    theta: float | None = None
    power: float | str | None = None
    cap: float | None = None
    dispersion: str | None = None
    claim_free: str | None = None
    balance: bool | None = None
    reduce: bool | None = None
    alpha: float | None = None
    test: str | None = None
    merge_levels: bool | None = None
    direction: str | None = None
    criterion: str | None = None

    def check(self) -> None:
        require(
            (self != Challenger(), "Say how it differs from the model, like factors = [...]."),
            (
                not self.tariff or self == Challenger(tariff=self.tariff),
                "A saved tariff is judged as it is. Leave out the keys other than tariff.",
            ),
        )

    def method_from(self, run: Method) -> Method:
        keys: dict[str, Any] = {each.name: getattr(run, each.name) for each in fields(Method)}
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        for key, dependent in _DEPENDENT.items():
            if key in given and given[key] != getattr(run, key):
                keys |= {name: getattr(Method, name) for name in dependent}
        keys |= given | ({"cap": None} if self.cap == math.inf else {})
        return Method(**keys)


@dataclass(frozen=True)
class Folds:
    """The arguments of `cross_validate_deviance`."""

    folds: int | None = None
    group: str | None = None
    year: str | None = None
    past_only: bool = False
    power: float | None = None
    random_state: int = 0


def factor_lists(
    layers: Sequence[PartFactors], find: Find, has_slope: Callable[[str], bool]
) -> FactorLists:
    """The factors of the last layer, which changes those of the layers before it."""
    shared = chosen(layers, find, has_slope)
    if not any(layer.parts for layer in layers):
        return {"": shared}
    frequency, severity = (
        chosen([x for layer in layers for x in (layer, layer.parts.get(part))], find, has_slope)
        for part in ("frequency", "severity")
    )
    used, last = {*map(column_of, [*frequency, *severity])}, chosen(layers[-1:], find, has_slope)
    if unused := [name for name in map(column_of, last) if name not in used]:
        raise DataError(
            f"Neither [frequency] nor [severity] uses {listed(map(repr, unused))}. "
            "List it in one of them, or take it out of the spec."
        )
    # Shared fixed relativities are those of the product, so only one part may carry them.
    held: dict[Factor, Any] = {
        term: without_fixed_values([term])
        for term in shared
        if isinstance(term, Fixed) and term in frequency
    }
    severity = [each for factor in severity for each in held.get(factor, [factor])]
    return {"": shared, "frequency": frequency, "severity": severity}


def require(*rules: tuple[object, str]) -> None:
    """Each rule is what must hold, and the remedy if it does not."""
    for holds, remedy in rules:
        if not holds:
            raise DataError(remedy)
