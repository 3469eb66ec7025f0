"""A usual slip draws a message that names it."""

import pandas as pd
import pytest

from tariff import (
    Bands,
    Fixed,
    FrequencySeverity,
    GammaGLM,
    Levels,
    LogLinear,
    PoissonGLM,
    VariableReduction,
)
from tariff.errors import DataError, FitWarning

CLASSES = pd.DataFrame(
    {
        "age group": ["young", "young", "old", "old"],
        "zone": ["a", "b", "a", "b"],
        "years": [1000, 4000, 5000, 900],
        "claims": [101, 598, 252, 67],
    }
)
ZONES = pd.DataFrame(
    {
        "zone": ["a", "a", "b", "b", "c"],
        "years": [1000, 1000, 500, 500, 10],
        "claims": [100, 100, 50, 50, 1],
        "paid": [90_000, 110_000, 55_000, 45_000, 20],
    }
)


def priced(factor, rows=ZONES):
    return FrequencySeverity([factor]).fit(rows, "paid", claims="claims", exposure="years")


def test_a_frequency_given_as_a_count_is_named():
    rates = CLASSES["claims"] / CLASSES["years"]
    with pytest.warns(FitWarning, match="If they are frequencies"):
        PoissonGLM(["zone"]).fit(CLASSES, rates, exposure="years")


def test_a_forgotten_exposure_is_named():
    with pytest.warns(FitWarning, match="give their exposure"):
        PoissonGLM(["zone"]).fit(CLASSES, "claims")


def test_a_name_with_a_space_is_told_how_to_enter_a_formula():
    with pytest.raises(DataError, match=r'Q\("age group"\)'):
        PoissonGLM("age group").fit(CLASSES, "claims", exposure="years")


def test_the_remedy_covers_every_kind_of_invalid_row():
    rows = {"age": [10, 30, 40], "years": [1, 0, 1], "claims": [0, 1, 1]}
    with pytest.raises(DataError, match="Correct the exposure and the values"):
        PoissonGLM([Bands("age", [18])]).fit(rows, "claims", exposure="years")


def test_a_severity_that_one_claim_sets_far_off_draws_a_warning():
    with pytest.warns(FitWarning, match="zone = 'c' has 0.02 from 1 claim"):
        priced("zone")


@pytest.mark.parametrize(
    ("factor", "paid"),
    [("zone", 500), (Levels("zone", groups=[["b", "c"]]), 20), (Fixed("zone", {"c": 0.1}), 20)],
)
def test_a_thin_level_that_is_ordinary_grouped_or_fixed_draws_none(factor, paid):
    assert not priced(factor, ZONES.replace({"paid": {20: paid}})).notes_


BOTH = {"claims": "claims", "exposure": "years"}


@pytest.mark.parametrize(
    ("model", "arguments", "advice"),
    [
        (VariableReduction(FrequencySeverity(["zone"])), BOTH, "wrap each part"),
        (VariableReduction(FrequencySeverity(["zone"])), {"exposure": "years"}, "wrap each part"),
        (VariableReduction(PoissonGLM(["zone"])), BOTH, "FrequencySeverity fits both"),
        (VariableReduction(PoissonGLM), {}, "not the class PoissonGLM itself"),
        (GammaGLM(["zone"]), {"claims": "claims"}, "for a severity they are the exposure"),
        (GammaGLM(["zone"]), {"excess": "claims"}, "Only FrequencySeverity.fit takes excess"),
        (PoissonGLM(["zone"]), {"offset": "years"}, "without the log"),
        (PoissonGLM(["zone"]), {"weights": "years"}, r"as fit\(X, y, sample_weight=None, \*, exp"),
        (FrequencySeverity(["zone"]), {"exposure": "years"}, "missing a required .*'claims'"),
        (FrequencySeverity(["zone"]), BOTH | {"sample_weight": "years"}, "multiply all three"),
        (FrequencySeverity(PoissonGLM(["zone"])), BOTH, "as frequency= or severity="),
        (FrequencySeverity(["zone"], severity=GammaGLM), BOTH, "the class GammaGLM itself"),
        (FrequencySeverity(["zone"], balance="no"), BOTH, "balance must be True or False"),
        (GammaGLM(["zone"], balance="no"), {}, "balance must be True or False"),
        (LogLinear(["zone"], weighted="no"), {}, "weighted must be True or False"),
    ],
)
def test_the_arguments_of_another_estimator_are_refused_with_advice(model, arguments, advice):
    with pytest.raises(DataError, match=advice):
        model.fit(ZONES, "paid", **arguments)


def test_a_fitted_model_of_both_parts_says_what_it_does_not_take():
    model = priced("zone", ZONES[:4])
    with pytest.raises(DataError, match=r"Only FrequencySeverity\.fit takes claims"):
        model.score(ZONES[:4], "paid", **BOTH)
    with pytest.raises(TypeError, match="option of the estimator"):
        model.predict(ZONES, unseen="base")
    with pytest.raises(AttributeError, match=r"frequency_\.drop1"):
        model.drop1()
