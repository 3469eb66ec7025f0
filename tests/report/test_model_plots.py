import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tariff import BaileySimon, DataError, Linear, PoissonGLM, Tariff, report
from tests.report.reading import bars, intervals, series, ticks

Z = 1.959963984540054


def oracle(formula, motor):
    return smf.glm(formula, motor, family=sm.families.Poisson(), exposure=motor["exposure"]).fit()


def test_relativities_stand_with_their_intervals_over_the_exposure(motor, counts):
    ax = report.plot_relativities(counts("fuel", base="first"))
    sums = motor.groupby("fuel")[["claims", "exposure"]].sum()
    rate, claims = (sums["claims"] / sums["exposure"]).to_numpy(), sums["claims"].to_numpy()
    margin = np.exp(Z * np.sqrt(1 / claims + 1 / claims[0]) * [0, 1, 1])
    assert ticks(ax) == list(sums.index)
    assert_allclose(series(ax)["Frequency, 95% interval"], rate / rate[0])
    assert_allclose(intervals(ax), [rate / rate[0] / margin, rate / rate[0] * margin], rtol=1e-6)
    assert_allclose(bars(ax), sums["exposure"])


def test_a_pure_premium_is_drawn_with_the_parts_whose_product_it_is(motor_model):
    drawn = series(report.plot_relativities(motor_model, "region"))
    assert_allclose(drawn["Frequency"] * drawn["Severity"], drawn["Pure premium, 95% interval"])


def test_observed_and_fitted_are_rates_by_level(motor, motor_model):
    motor["fitted"] = motor_model.predict(motor, exposure="exposure")
    sums = motor.groupby("region")[["amount", "fitted", "exposure"]].sum()
    drawn = series(report.plot_observed_vs_fitted(motor_model, "region"))
    assert_allclose(drawn["Observed"], sums["amount"] / sums["exposure"])
    assert_allclose(drawn["Fitted"], sums["fitted"] / sums["exposure"])


def test_a_slope_is_drawn_as_a_curve_over_its_range(motor, counts):
    model = counts(Linear("driver_age", log=True))
    (line,) = report.plot_relativities(model).lines
    x, y = line.get_data()
    slope = oracle("claims ~ np.log(driver_age)", motor).params.iloc[1]
    assert_allclose(x[[0, -1]], motor["driver_age"].agg(["min", "max"]))
    assert_allclose(y / y[0], (x / x[0]) ** slope, rtol=1e-6)


def test_fitters_are_put_on_one_base(motor, counts):
    glm = counts("fuel", base="first")
    today = Tariff(1, {"fuel": {"petrol": 1, "diesel": 2, "electric": 3}})
    simon = BaileySimon(["fuel"]).fit(motor, "claims", exposure="exposure")
    models = {"GLM": glm, "Simon": simon, "today": today, "other": counts("region")}
    drawn = series(report.plot_fitters(models, "fuel"))
    assert_allclose(drawn["Simon"], drawn["GLM"])
    assert_allclose(drawn["today"], [1, 1.5, 0.5])
    assert_allclose(drawn["other (without it)"], 1)


def test_the_residuals_of_a_table_of_classes_are_those_of_statsmodels(motor):
    cells = motor.groupby(["region", "fuel"], as_index=False)[["claims", "exposure"]].sum()
    model = PoissonGLM(["region", "fuel"]).fit(cells, "claims", exposure="exposure")
    (drawn,) = series(report.plot_residuals(model)).values()
    expected = oracle("claims ~ region + fuel", cells).resid_deviance
    assert_allclose(np.sort(drawn), np.sort(expected), atol=1e-6)


def test_the_pooled_residuals_of_a_true_model_are_about_standard_normal():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40_000)
    model = PoissonGLM(["x"]).fit(pd.DataFrame({"x": x}), rng.poisson(np.exp(x / 2 - 1.5)))
    (drawn,) = series(report.plot_residuals(model)).values()
    assert len(drawn) == 400
    assert drawn.std() == pytest.approx(1, abs=0.1)


def test_of_many_levels_the_largest_are_drawn_and_the_axis_says_so():
    rows = pd.DataFrame({"zip": [f"z{i}" for i in range(100)], "years": np.arange(1.0, 101)})
    model = PoissonGLM(["zip"]).fit(rows, np.full(100, 5), exposure="years")
    ax = report.plot_relativities(model)
    assert bars(ax) == list(range(61, 101))
    assert ax.get_xlabel() == "the 40 largest of 100 levels, 63.8% of exposure"


@pytest.mark.parametrize("plot", ["plot_relativities", "plot_observed_vs_fitted", "plot_residuals"])
def test_a_plot_returns_the_axes_that_it_is_given(counts, plot):
    ax = Figure().add_subplot()
    assert getattr(report, plot)(counts("fuel"), ax=ax) is ax


def test_bad_input_is_named(motor_model):
    with pytest.raises(DataError, match="Name the factor to draw: 'region'"):
        report.plot_relativities(motor_model)
    with pytest.raises(DataError, match=r"no factor 'fule'.*fuel"):
        report.plot_relativities(motor_model, "fule")
    with pytest.raises(DataError, match="fitted estimator"):
        report.plot_residuals(motor_model.tariff_)
    with pytest.raises(DataError, match="by name"):
        report.plot_fitters([motor_model])
