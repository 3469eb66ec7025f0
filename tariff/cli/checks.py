"""The looks at the data and at a fitted model that a spec can ask for."""

from __future__ import annotations

from collections.abc import Iterator

from tariff.cli.inputs import Inputs
from tariff.cli.messages import within
from tariff.cli.spec import Spec
from tariff.cli.spec_file import dotted
from tariff.factors import Bands, Levels, Term
from tariff.report import checks
from tariff.report.study import Study, words
from tariff.validation import actual_vs_expected, one_way
from tariff.validation.policy_groups import compare_groups


def checks_of(study: Study, spec: Spec, inputs: Inputs) -> Iterator[checks.Check]:
    if spec.screen_interactions:
        for name, part in study.parts.items():
            yield checks.screened(words(name), part.screen_interactions())
    if names := _tabulated(spec.one_way, inputs):
        rows, by = inputs.fitted, [_banded(name, inputs) or name for name in names]
        table = one_way(rows.frame, rows.total, by=by, exposure=rows.volume, claims=rows.claims)
        yield checks.observed(words(study.measure), table)
    if names := _tabulated(spec.actual_vs_expected, inputs):
        rows = inputs.fitted
        # Claim counts show a missing factor long before the amounts do.
        judged = {} if rows.claims is None else {"frequency": (study.model.frequency_, rows.claims)}
        for name, (model, total) in (judged | {study.measure: (study.model, rows.total)}).items():
            table = actual_vs_expected(model, rows.frame, total, by=names, exposure=rows.volume)
            yield checks.experienced(words(name), table)
    for name, groups in spec.two_groups.items():
        column = inputs.file.find(name)
        levels = [group if isinstance(group, list) else [group] for group in groups]
        with within(dotted("two_groups", name)):
            term = _banded(column, inputs) or Levels(column)
            found = compare_groups(inputs.fitted, term, levels, has_amounts=bool(inputs.amount))
        yield checks.two_groups(column, found)


def _tabulated(names: list[str] | None, inputs: Inputs) -> list[str]:
    return list(dict.fromkeys(map(inputs.file.find, names or [])))


def _banded(column: str, inputs: Inputs) -> Term | None:
    """The bands that the spec gives a column."""
    terms = (f for each in inputs.factors.values() for f in each if isinstance(f, Term))
    inner = (each for term in terms if term.column == column for each in term._inputs)
    return next((term for term in inner if isinstance(term, Bands)), None)
