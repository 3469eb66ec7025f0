"""Every kind of term and family is drawn and reported."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tariff import (
    Bands,
    BinomialGLM,
    DataError,
    Fixed,
    FrequencySeverity,
    GammaGLM,
    Interaction,
    Levels,
    Linear,
    NegativeBinomialGLM,
    PoissonGLM,
    Spline,
    VariableReduction,
    report,
    validation,
)
from tests.report.reading import Html, series, ticks


@pytest.mark.parametrize(
    ("term", "formula"),
    [(Spline("driver_age", 5), "bs(driver_age, df=5)"), (Linear("driver_age"), "driver_age")],
)
def test_the_band_of_a_curve_is_that_of_statsmodels(motor, counts, term, formula):
    ages = motor.groupby("driver_age")["exposure"].sum().cumsum()
    median = ages.index[ages >= ages.iloc[-1] / 2][0]
    ax = report.plot_relativities(counts(term, base={"driver_age": median}))
    x, y = ax.lines[0].get_data()
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])

    design = patsy.dmatrix(formula, motor)
    fit = sm.GLM(motor["claims"], design, sm.families.Poisson(), exposure=motor["exposure"]).fit()
    rows = np.asarray(patsy.dmatrix(design.design_info, {"driver_age": np.append(x, median)}))
    test = fit.t_test(rows[:-1] - rows[-1])
    assert_allclose(y / y[0], np.exp(test.effect - test.effect[0]), rtol=1e-6)
    assert_allclose(np.log(band["max"] / band["min"]), np.ptp(test.conf_int(), axis=1), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::tariff.errors.TariffWarning")
@pytest.mark.parametrize("term", [Linear("age"), Spline("age", 4)])
@pytest.mark.parametrize("earlier", [Linear("driver_age"), Levels("driver_age")])
def test_a_curve_that_the_convention_sets_has_no_interval(motor, term, earlier):
    rows = motor.assign(driver_age=motor["driver_age"] // 5, age=motor["driver_age"] // 5)
    model = PoissonGLM([earlier, term]).fit(rows, "claims", exposure="exposure")
    assert model.relativities_.query("factor == 'age'")["std_error"].isna().all()
    assert not report.plot_relativities(model, "age").collections[0].get_paths()


def test_an_interaction_has_a_series_for_each_level_of_its_smaller_side(motor, counts):
    ax = report.plot_relativities(
        counts(Interaction("fuel", "region"), base="first"), "fuel:region"
    )
    sums = motor.groupby(["region", "fuel"])[["claims", "exposure"]].sum()
    rate = (sums["claims"] / sums["exposure"]).unstack()
    expected = (rate / rate.iloc[0]).div(rate.iloc[:, 0] / rate.iloc[0, 0], axis=0)
    assert ticks(ax) == list(rate.index)
    pd.testing.assert_frame_equal(pd.DataFrame(series(ax), rate.index), expected, check_names=False)


def test_interactions_on_different_bases_are_not_put_side_by_side(counts):
    term = Interaction("fuel", "region")
    with pytest.raises(DataError, match="base levels"):
        report.plot_fitters({"a": counts(term), "b": counts(term, base="first")}, "fuel:region")


def test_the_report_names_every_kind_of_term(motor):
    rows = motor[:8000].assign(
        discount=lambda rows: 1 - rows.index % 3 / 10, zip=motor.index[:8000] % 9
    )
    factors = [
        Spline("driver_age"),
        Fixed("discount"),
        Fixed("mileage", {"low": 0.8}),
        Levels("colour", groups={"dark": ["grey", "black"]}),
        Levels("zip", credibility=50),
        Interaction("fuel", "region"),
        Interaction("fuel", Linear("policy")),
    ]
    severity = GammaGLM([Spline("driver_age", 2, natural=True)])
    model = FrequencySeverity(frequency=PoissonGLM(factors), severity=severity)
    model.fit(rows, "amount", claims="claims", exposure="exposure")
    page = Html(report.Report(model).to_html())
    kinds = {row[0]: row[1] for row in reversed(page.rows) if len(row) > 1}
    assert [kinds[name] for name in ("driver_age", "discount", "colour", "fuel:region")] == [
        *("spline", "offset", "4 levels in 3 groups", "12 pairs")
    ]
    assert kinds["fuel:policy"] == "3 slopes"
    assert page.row("black")[1] == "dark"
    assert page.row("low")[2] == "0.8000"
    assert any("credibility" in row for row in page.rows)


@pytest.mark.usefixtures("undrawn")
def test_the_report_gives_the_levels_that_a_reduction_merged(motor):
    factors = [Bands("driver_age", [18, 25, 35, 40, 50]), Interaction("region", "colour")]
    model = VariableReduction(PoissonGLM(factors), merge_levels=True)
    model.fit(motor, "claims", exposure="exposure")
    page = Html(report.Report(model, holdout=motor).to_html())
    assert any(row[0] == "driver_age" and "[35, 40)" in row[1] for row in page.rows)
    assert "dropped" in page.row("region:colour")[-1]


@pytest.mark.parametrize("model", [NegativeBinomialGLM(["x"]), BinomialGLM(["x"])], ids=repr)
def test_the_residuals_of_other_true_families_are_about_standard_normal(model):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 300, 30_000) / 300 + 0.001
    if isinstance(model, BinomialGLM):
        y = rng.binomial(1, 1 / (1 + np.exp(-x)))
    else:
        y = rng.poisson(np.exp(x) * rng.gamma(1, size=len(x)))
    (drawn,) = series(report.plot_residuals(model.fit(pd.DataFrame({"x": x}), y))).values()
    assert drawn.std() == pytest.approx(1, abs=0.12)


def test_a_binomial_model_is_validated_but_has_no_report(motor):
    motor["some"] = motor["claims"] > 0
    model = BinomialGLM(["fuel"]).fit(motor, "some")
    table = validation.actual_vs_expected(model, motor, by="fuel", unseen="base")
    assert_allclose(table["expected_rate"], motor.groupby("fuel")["some"].mean())
    assert "coefficient" in Html(model._repr_html_()).text
    assert validation.cross_validate_deviance({"logit": model}, motor, "some").best == "logit"
    with pytest.raises(DataError, match="no relativities"):
        report.Report(model)
