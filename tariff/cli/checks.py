"""The looks at a fitted model that a spec can ask for: what the model may still lack."""

from __future__ import annotations

from dataclasses import replace

from tariff.cli.inputs import Inputs
from tariff.cli.spec import Spec
from tariff.report.study import Study
from tariff.validation import actual_vs_expected


def with_checks(study: Study, spec: Spec, inputs: Inputs) -> Study:
    if spec.screen_interactions:
        screens = {name: part.screen_interactions() for name, part in study.parts.items()}
        study = replace(study, screens=screens)
    if inputs.checked:
        # Claim counts show a missing factor long before the amounts do.
        models = {name: part for name, part in study.parts.items() if name != "severity"}
        experience = {
            name: actual_vs_expected(model, inputs.table, by=inputs.checked)
            for name, model in (models | {study.measure: study.model}).items()
        }
        study = replace(study, experience=experience)
    return study
