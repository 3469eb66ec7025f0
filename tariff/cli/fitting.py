"""`tariff fit`: the library calls that a spec stands for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from tariff.cli import display
from tariff.cli.checks import with_checks
from tariff.cli.compare import compare_fitted, show_comparison
from tariff.cli.destination import check_folder
from tariff.cli.holdout import with_holdout
from tariff.cli.inputs import Inputs, load_inputs, opened
from tariff.cli.loading import load
from tariff.cli.messages import collecting_warnings, naming, reworded
from tariff.cli.outputs import STUDY_FILES, write_study
from tariff.cli.spec import Spec, from_flags, read_options
from tariff.cli.spec_terms import columns_of, respelled
from tariff.cli.tariff_files import open_tariff
from tariff.errors import DataError
from tariff.models import (
    BaileyJung,
    BaileySimon,
    FrequencySeverity,
    GammaGLM,
    LogLinear,
    NegativeBinomialGLM,
    PoissonGLM,
    TweedieGLM,
    VariableReduction,
)
from tariff.portfolio.claims import EXCESS
from tariff.report.study import Study

_GLMS = {"frequency": PoissonGLM, "severity": GammaGLM, "pure_premium": TweedieGLM}
_CLASSICAL = {"bailey-simon": BaileySimon, "bailey-jung": BaileyJung, "log-linear": LogLinear}


def run_fit(flags: Mapping[str, Any]) -> None:
    spec = from_flags(flags)
    assert spec.policies
    if not (out := spec.out):
        raise DataError("Name the folder for the results with --out FOLDER.")
    current = spec.compare.current if spec.compare else None
    sources = [spec.policies, spec.claims_file, spec.sizes_file, spec.book, current]
    check_folder(out, sources, STUDY_FILES)
    with collecting_warnings() as warned, display.progress() as step:
        old = open_tariff(current) if current else None
        step(f"Reading {spec.policies.name}")
        stream = False if spec.needs_rows else spec.stream
        with opened(spec.policies, read_options(vars(spec)), stream) as file:
            inputs = load_inputs(spec, file)
            step("Fitting and reducing" if spec.reduce else "Fitting")
            with naming(spec.policies.name):
                model = _fit(spec, inputs)
        pricing = principles = None
        if spec.principle:
            step(f"Loading by {spec.principle}")
            pricing, principles = load(spec, model, inputs)
        remarks = [note for note in map(reworded, model.notes_) if note not in warned]
        measure = "pure_premium" if inputs.amount else "frequency"
        notes, source = [*warned, *remarks], spec.policies.name
        study = Study(model, pricing, measure, notes, source, spec.to_toml(), principles=principles)
        step("Checking the model")
        study = with_checks(study, spec, inputs)
        if spec.adjust:
            study = spec.adjust.applied(study)
            remarks.append(study.notes[-1])
        changes = None
        if spec.compare and old:
            tariffs = {"old": old, "new": study.tariff}
            moved, changes = compare_fitted(spec.compare, tariffs, file, inputs)
            study = replace(study, comparison=moved)
        study = replace(study, notes=list(dict.fromkeys([*study.notes, *warned])))
        step("Testing on held-out rows")
        study = with_holdout(study, spec, inputs)
        step(f"Writing to {out}")
        written = write_study(study, out, changes)
    display.show_study(study, remarks)
    if study.comparison:
        show_comparison(study.comparison)
    display.show_written(out, written)
    display.show_warnings(warned)


def _fit(spec: Spec, inputs: Inputs) -> Any:
    base = respelled(spec.base, columns_of([*inputs.factors, *chain(*inputs.own.values())]))
    if inputs.claims and inputs.amount:
        parts = {
            name: _estimator(spec, inputs.own.get(name), name) for name in ("frequency", "severity")
        }
        model = FrequencySeverity(
            inputs.factors, **parts, balance=spec.balance, cap=spec.cap, base=base
        )
        excess = EXCESS if spec.cap and spec.claims_file else None
        return model.fit(
            inputs.table,
            inputs.amount,
            claims=inputs.claims,
            exposure=inputs.exposure,
            excess=excess,
        )
    measure = "frequency" if inputs.claims else "pure_premium"
    single = _estimator(spec, inputs.factors, measure, balance=spec.balance, base=base)
    return single.fit(inputs.table, inputs.claims or inputs.amount, exposure=inputs.exposure)


def _estimator(spec: Spec, factors: Any, measure: str, **options: Any) -> Any:
    kind: Any = _CLASSICAL.get(spec.method) or _GLMS[measure]
    if kind is PoissonGLM and spec.family == "negative-binomial":
        kind, options["theta"] = NegativeBinomialGLM, spec.theta
    if spec.power is not None:
        options["power"] = None if spec.power == "estimate" else spec.power
    fitter = kind(factors, invalid=spec.invalid, claim_free=spec.claim_free, **options)
    if spec.dispersion:
        fitter.set_params(dispersion=spec.dispersion)
    if not spec.reduce:
        return fitter
    search = {"direction": spec.direction, "criterion": spec.criterion}
    return VariableReduction(fitter, spec.alpha, spec.test, spec.merge_levels, **search)
