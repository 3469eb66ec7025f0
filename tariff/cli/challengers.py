"""[challengers] and [cross_validation]: other models set against that of the run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from tariff.cli.inputs import Inputs
from tariff.cli.messages import within
from tariff.cli.modelling import fit_model
from tariff.cli.spec import Spec
from tariff.cli.spec_file import dotted
from tariff.cli.spec_model import Folds
from tariff.cli.tariff_files import factor_columns
from tariff.errors import DataError, counted
from tariff.models import nested_test
from tariff.models.significance import COLUMNS
from tariff.rating import Tariff
from tariff.report import checks
from tariff.report.checks import OWN_MODEL, Check
from tariff.report.study import Study, words
from tariff.validation import cross_validate_deviance, double_lift
from tariff.validation.cross_validation import CrossValidation
from tariff.validation.scorers import yardstick

_SAME_RATES = 1e-6
_NOT_NESTED = "not nested"
# Words of the refusals of `nested_test`, and what a table has room for.
_CAUSES = {
    "not a special case": _NOT_NESTED,
    "needs one method": "another method",
    "different rows": "other rows or another cap",
    "smoothing or credibility": "another penalty",
    "is monotone": "monotone in one only",
}


def challenges(
    study: Study, spec: Spec, inputs: Inputs, saved: Mapping[str, Tariff]
) -> Iterator[Check]:
    """`saved` has the tariffs of the challengers that name one."""
    if not (spec.challengers or spec.cross_validation):
        return
    models, rivals = {OWN_MODEL: study.model}, {}
    for name, keys in spec.challengers.items():
        with within(dotted("challengers", name), known=study.model.notes_):
            if name in saved:
                models[name] = _scaled_rates(saved[name], inputs)
            else:
                own = replace(inputs, table=inputs.fitted.frame, factors=inputs.challengers[name])
                models[name] = fit_model(keys.method_from(spec), own)
                rivals[name] = Study(models[name], measure=study.measure)
    if rivals:
        is_reduced = any(each.is_reduced for each in (study, *rivals.values()))
        yield checks.nested(_nested_tests(study, rivals, spec.test), is_reduced=is_reduced)
    folds = spec.cross_validation or Folds()
    if not (folds.group or folds.year):
        folds = replace(folds, group=spec.holdout_group)
    with within("cross_validation"):
        yield from _cross_validated(study, models, folds, inputs)


def _scaled_rates(tariff: Tariff, inputs: Inputs) -> Any:
    """A tariff in use holds loadings, so only its relativities can be judged."""
    file, sample = inputs.file, inputs.fitted
    text = file.frame(text=file.names, line_numbers=True)
    rows = factor_columns(tariff, file, text).loc[sample.frame.index]
    rates = tariff.predict(rows, unseen="base")
    if not rates.any():
        raise DataError("The tariff rates every row at zero. Check its base rate.")
    return rates * (sample.total.sum() / (sample.volume @ rates))


def _nested_tests(study: Study, rivals: Mapping[str, Study], test: str) -> pd.DataFrame:
    rows = [
        {"challenger": name, "part": words(part)} | _tested(own, rival.parts[part], test)
        for name, rival in rivals.items()
        for part, own in study.parts.items()
    ]
    table = pd.DataFrame(rows, columns=["challenger", "part", "outcome", *COLUMNS])
    return table.astype(dict.fromkeys(COLUMNS, float))


def _tested(own: Any, rival: Any, test: str) -> dict[str, Any]:
    """The test in whichever direction the two are nested, or else the cause of having none."""
    causes = set()
    for outcome, pair in (("is smaller", (rival, own)), ("is larger", (own, rival))):
        try:
            result = nested_test(*pair, test)
        except DataError as error:
            causes.add(next((c for words, c in _CAUSES.items() if words in str(error)), str(error)))
        else:
            return {"outcome": outcome, **result} if result["df"] else {"outcome": "is the same"}
    return {"outcome": f"has no test: {min(causes, key=lambda c: c == _NOT_NESTED)}"}


def _cross_validated(
    study: Study, models: Mapping[str, Any], folds: Folds, inputs: Inputs
) -> Iterator[Check]:
    sample = inputs.fitted
    options: dict[str, Any] = asdict(folds) | {"power": folds.power or yardstick(study.model)}
    options |= {key: inputs.file.find(options[key]) for key in ("group", "year") if options[key]}
    # Of the fit's own rows and totals, so that what it reported is not reported again.
    whole = cross_validate_deviance(
        models,
        sample.frame,
        sample.total,
        exposure=sample.volume,
        claims=sample.claims,
        invalid=inputs.invalid,
        **options,
    )
    for measure, result in (whole.parts | {study.measure: whole}).items():
        lifts = {}
        if measure != "severity":
            rows = sample.frame.index.get_indexer(result.rates.index)
            total = (sample.total if result is whole else sample.totals[0])[rows]
            own = result.rates[OWN_MODEL]
            for name, other in result.rates.drop(columns=OWN_MODEL).items():
                if not np.allclose(own, other, rtol=_SAME_RATES, atol=0):
                    lifts[name] = double_lift(own, other, None, total, exposure=sample.volume[rows])
        remark = _described(options, whole) if result is whole else ""
        yield checks.cross_validated(words(measure), result, lifts, remark)


def _described(options: Mapping[str, Any], result: CrossValidation) -> str:
    folds = counted(len(result.folds), "fold")
    if year := options["year"]:
        others = "earlier" if options["past_only"] else "other"
        folds += f", one for each {year} and fitted on the {others} ones"
    else:
        folds += ", drawn at random" + f" by {options['group']}" * bool(options["group"])
    return (
        f"Each model is fitted anew, any reduction included, for {folds}. The best comes first; "
        "a difference within two standard errors may be chance."
    )
