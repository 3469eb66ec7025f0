"""Everything that defines a run of `tariff fit`, checked before any data are read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, get_args, get_type_hints

from tariff.cli.spec_file import read_toml, to_toml
from tariff.cli.spec_live import Adjust, Compare
from tariff.cli.spec_terms import Factors
from tariff.errors import DataError, check_choice
from tariff.portfolio.claims import checked_cap
from tariff.portfolio.reading import ReadOptions
from tariff.premium.calibration import template_of
from tariff.premium.gross import Charges
from tariff.premium.pools import POOLS, check_cover
from tariff.premium.principle import parse_principle

METHODS = ("glm", "bailey-simon", "bailey-jung", "log-linear")
_CHARGES = [field.name for field in fields(Charges)]
_LOADING = (
    *("pool", "claim_sizes", "sizes_file", "deductible", "limit", "shock", "book"),
    *("loss_ratio", "target_total", "versus", *_CHARGES),
)


@dataclass(frozen=True)
class Spec(Factors):
    """The fields are the keys of a spec file. A flag of `tariff fit` sets the one of its name."""

    policies: Path | None = None
    exposure: str | None = None
    start: str | None = None
    end: str | None = None
    cancelled: str | None = None
    last_day: str | None = None
    until: str | None = None
    occurred: str | None = None
    claims: str | None = None
    amount: str | None = None
    claims_file: Path | None = None
    key: str | None = None
    claims_key: str | None = None
    method: str = "glm"
    reduce: bool = False
    alpha: float = 0.05
    test: str = "chi2"
    merge_levels: bool = False
    direction: str = "backward"
    criterion: str = "p"
    screen_interactions: bool = False
    actual_vs_expected: list[str] | None = None
    family: str = "poisson"
    theta: float | None = None
    power: float | str | None = None
    cap: float | None = None
    dispersion: str | None = None
    claim_free: str = "shrink"
    balance: bool = False
    drop_invalid: bool = False
    principle: str | None = None
    pool: str = "portfolio"
    require_coherent: bool = False
    claim_dispersion: float | None = None
    claim_sizes: str | None = None
    sizes_file: Path | None = None
    deductible: float = 0
    limit: float | None = None
    shock: float = 0
    book: Path | None = None
    loss_ratio: float | None = None
    target_total: float | None = None
    versus: tuple[str, ...] = ()
    per_policy: float = 0
    per_claim: float = 0
    commission: float = 0
    profit: float = 0
    tax: float = 0
    minimum: float = 0
    holdout: float | None = None
    holdout_group: str | None = None
    sheet: str | None = None
    claims_sheet: str | None = None
    claims_header_line: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header_line: int | None = None
    totals: str | None = None
    stream: bool | None = None
    out: Path | None = None
    base: str | dict[str, Any] = "largest"
    frequency: Factors | None = None
    severity: Factors | None = None
    adjust: Adjust | None = None
    compare: Compare | None = None

    def __post_init__(self) -> None:
        has_counts = bool(self.claims or self.claims_file)
        for needed, remedy in (
            (self.policies, "Name the file of policies: tariff fit POLICIES ..."),
            (bool(self.start) == bool(self.end), "--start and --end go together."),
            (
                bool(self.exposure) != bool(self.start),
                "Name the exposure column with --exposure COL, or else the dates of cover with "
                "--start COL --end COL.",
            ),
            (
                self.start or not (self.cancelled or self.last_day or self.until),
                "--cancelled, --last-day and --until need --start and --end.",
            ),
            (
                not self.occurred or (self.until and self.claims_file),
                "--occurred needs --until and --claims-file.",
            ),
            (not (self.start and self.stream), "--start and --end cannot be used with --stream."),
            (
                has_counts or self.amount,
                "Name the claims with --claims, --amount or --claims-file.",
            ),
            (
                bool(self.claims_file) == bool(self.key) or (self.key and self.start),
                "--claims-file and --key go together.",
            ),
            (
                not self.principle or self.amount,
                "--principle needs the number and the size of claims. Give --amount.",
            ),
            (
                not self.parts or (has_counts and self.amount),
                "[frequency] and [severity] need the number and the size of claims. "
                "Give both, or list the factors above the first [heading].",
            ),
            (
                not (self.needs_rows and self.stream),
                "[compare] and actual_vs_expected need the rows in memory. Leave out --stream.",
            ),
            (
                self.reduce or (self.alpha, self.test) == (Spec.alpha, Spec.test),
                "--alpha and --test need --reduce.",
            ),
            *self._model_rules(has_counts),
            (
                self.method == "glm" or not self.dispersion,
                "--dispersion applies to --method glm only.",
            ),
            (0 <= (self.holdout or 0) < 1, "--holdout must be a share below 1, such as 0.2."),
            (self.holdout != 0 or not self.holdout_group, "--holdout-group needs a share above 0."),
        ):
            if not needed:
                raise DataError(remedy)
        check_choice("method", self.method, METHODS)
        check_choice("family", self.family, ["poisson", "negative-binomial"])
        check_choice("direction", self.direction, ["backward", "forward", "both"])
        check_choice("criterion", self.criterion, ["p", "aic", "bic"])
        checked_cap(self.cap)
        check_choice("pool", self.pool, POOLS)
        check_choice("dispersion", self.dispersion or "pearson", ["pearson"])
        for factors in (self, *self.parts.values()):
            factors.chosen(str, lambda column: False)
        self._check_loading()

    def _check_loading(self) -> None:
        if not self.principle:
            for name in (name for name in _LOADING if getattr(self, name) != getattr(Spec, name)):
                flag = name.replace("_", "-")
                raise DataError(f"--{flag} needs a --principle to apply, if only net.")
            return
        has_claims = self.claims or self.claims_file or self.sizes_file
        if self.claim_sizes and not has_claims:
            raise DataError("--claim-sizes needs single claims. Give them with --sizes-file FILE.")
        if self.sizes_file and not self.claim_sizes:
            raise DataError("--sizes-file needs --claim-sizes: observed, or a family to fit.")
        if self.loss_ratio is not None and self.target_total is not None:
            raise DataError("--loss-ratio and --target-total both set the income. Keep one.")
        check_cover(self.deductible, self.limit, self.shock)
        (template_of if self.is_calibrated else parse_principle)(self.principle)
        for principle in self.versus:
            template_of(principle)
        _ = self.charges

    @property
    def is_calibrated(self) -> bool:
        return (self.loss_ratio, self.target_total) != (None, None)

    @property
    def charges(self) -> Charges | None:
        given = {name: getattr(self, name) for name in _CHARGES}
        return Charges(**given) if any(given.values()) else None

    def _model_rules(self, has_counts: bool) -> list[tuple[object, str]]:
        """No option may be without effect."""
        search = self.merge_levels, self.direction, self.criterion
        is_glm = self.method == "glm"
        return [
            (
                self.reduce or search == (False, Spec.direction, Spec.criterion),
                "--merge-levels, direction and criterion need --reduce.",
            ),
            (
                self.criterion == "p" or self.alpha == Spec.alpha,
                '--alpha applies to criterion = "p" only.',
            ),
            (
                self.family == Spec.family or (has_counts and is_glm),
                "family is that of the claim counts in a GLM. Give --claims, and --method glm.",
            ),
            (
                self.theta is None or self.family != Spec.family,
                'theta needs family = "negative-binomial".',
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
                self.cap is None or (has_counts and self.amount),
                "--cap needs the number and the size of claims. "
                "Give --amount, and --claims or --claims-file.",
            ),
        ]

    @property
    def invalid(self) -> str:
        return "drop" if self.drop_invalid else "error"

    @property
    def needs_rows(self) -> bool:
        """Whether the policies must be in memory, however many they are."""
        return bool(self.compare or self.actual_vs_expected or self.start)

    @property
    def parts(self) -> dict[str, Factors]:
        """The parts of the model that have factors of their own."""
        parts = {"frequency": self.frequency, "severity": self.severity}
        return {name: part for name, part in parts.items() if part}

    def to_toml(self) -> str:
        """The spec file that rebuilds this run, if it is saved in the working folder."""
        return to_toml(replace(self, out=None))


def from_flags(flags: Mapping[str, Any]) -> Spec:
    """The spec of the flags that were given, which override the file that `--spec` names."""
    given = {
        name: value
        for name, value in flags.items()
        if value not in (None, (), [])
        and (value is not False or getattr(Spec, name, None) is not False)
    }
    for name, hint in get_type_hints(Spec).items():
        if name in given and Path in get_args(hint):
            given[name] = Path(given[name])
    for flag in given.keys() & {"factors", "levels", "versus"}:
        names = (name.strip() for text in given[flag] for name in text.split(","))
        given[flag] = [name for name in names if name]
    source = given.pop("spec", None)
    keys = read_toml(Path(source), Spec) if source else {}
    name, _, file = keys.get("principle", "").partition(":")
    if name.lower() == "deflator" and (scenarios := Path(source).parent / file).is_file():
        keys["principle"] = f"{name}:{scenarios.as_posix()}"
    if "bands" in given:
        bands = _parse_bands(given["bands"])
        spelling = {column.casefold(): column for column in keys.get("bands", {})}
        bands = {spelling.get(column.casefold(), column): each for column, each in bands.items()}
        given["bands"] = keys.get("bands", {}) | bands
    try:
        return Spec(**keys | given)
    except DataError as error:
        if not source:
            raise
        if given.keys() - {"out", "policies"}:
            raise DataError(f"In {source} and the flags: {error}") from None
        raise DataError(f"In {source}: {_in_keys(str(error))}") from None


def _in_keys(message: str) -> str:
    """
    >>> _in_keys("Name it with --claims-key COL, or leave out --key.")
    'Name it with claims_key = "COL", or leave out key.'
    """
    message = message.replace("tariff fit POLICIES ...", "--policies FILE.")
    message = re.sub(r"(--[a-z-]+) (COL|FILE|glm)\b", r'\1 = "\2"', message)
    return re.sub(r"(?<!\S)--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)


def read_options(values: Mapping[str, Any]) -> ReadOptions:
    return ReadOptions(**{option.name: values[option.name] for option in fields(ReadOptions)})


def _parse_bands(texts: list[str]) -> dict[str, list[float]]:
    bands = {}
    for text in texts:
        column, _, edges = (part.strip() for part in text.rpartition("="))
        if column in bands:
            raise DataError(f"--bands is given twice for {column!r}. Give it once.")
        try:
            bands[column] = [float(edge) for edge in edges.split(",")]
        except ValueError:
            column = ""
        if not column:
            raise DataError(
                f"Write --bands as COL=EDGE,EDGE,..., such as age=18,25,70; got {text!r}."
            )
    return bands
