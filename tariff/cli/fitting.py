"""`tariff fit`: the library calls that a spec stands for."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tariff.cli import display
from tariff.cli.holdout import with_holdout
from tariff.cli.inputs import Inputs, load_inputs, opened
from tariff.cli.messages import collecting_warnings, naming, reworded
from tariff.cli.outputs import check_folder, write_study
from tariff.cli.spec import Spec, from_flags, read_options
from tariff.models import (
    BaileyJung,
    BaileySimon,
    FrequencySeverity,
    GammaGLM,
    LogLinear,
    PoissonGLM,
    TweedieGLM,
    VariableReduction,
)
from tariff.premium import price
from tariff.premium.principle import parse_principle
from tariff.report.study import Study

_GLMS = {"frequency": PoissonGLM, "severity": GammaGLM, "pure_premium": TweedieGLM}
_CLASSICAL = {"bailey-simon": BaileySimon, "bailey-jung": BaileyJung, "log-linear": LogLinear}


def run_fit(flags: Mapping[str, Any], out: Path) -> None:
    spec = from_flags(flags)
    assert spec.policies
    check_folder(out, inputs=[spec.policies, spec.claims_file])
    with collecting_warnings() as warned, display.progress() as step:
        step(f"Reading {spec.policies.name}")
        with opened(spec.policies, read_options(vars(spec)), spec.stream) as file:
            inputs = load_inputs(spec, file)
            step("Fitting and reducing" if spec.reduce else "Fitting")
            with naming(spec.policies.name):
                model = _fit(spec, inputs)
        pricing = None
        if spec.principle:
            step(f"Loading by {spec.principle}")
            pricing = price(
                model,
                parse_principle(spec.principle),
                pool=spec.pool,
                require_coherent=spec.require_coherent,
                claim_dispersion=spec.claim_dispersion,
            )
        remarks = [note for note in map(reworded, model.notes_) if note not in warned]
        measure = "pure_premium" if inputs.amount else "frequency"
        study = Study(model, pricing, measure, [*warned, *remarks], spec.policies.name)
        step("Testing on held-out rows")
        study = with_holdout(study, spec, inputs)
        step(f"Writing to {out}")
        written = write_study(study, out)
    display.show_study(study, remarks)
    display.show_written(out, written)
    display.show_warnings(warned)


def _fit(spec: Spec, inputs: Inputs) -> Any:
    if inputs.claims and inputs.amount:
        parts = {name: _estimator(spec, inputs, name) for name in ("frequency", "severity")}
        model = FrequencySeverity(**parts, balance=spec.balance)
        return model.fit(
            inputs.table, inputs.amount, claims=inputs.claims, exposure=inputs.exposure
        )
    single = _estimator(
        spec, inputs, "frequency" if inputs.claims else "pure_premium", spec.balance
    )
    return single.fit(inputs.table, inputs.claims or inputs.amount, exposure=inputs.exposure)


def _estimator(spec: Spec, inputs: Inputs, measure: str, balance: bool = False) -> Any:
    kind = _CLASSICAL.get(spec.method) or _GLMS[measure]
    fitter = kind(inputs.factors, invalid=spec.invalid, claim_free=spec.claim_free, balance=balance)
    if spec.dispersion:
        fitter.set_params(dispersion=spec.dispersion)
    return VariableReduction(fitter, spec.alpha, spec.test) if spec.reduce else fitter
