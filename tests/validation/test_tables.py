import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from data.simulate import AGE, FREQUENCY, SEVERITY, simulate
from tariff import Bands, DataError, GammaGLM, Levels, Linear, PoissonGLM
from tariff.errors import DataWarning
from tariff.factors import Fixed, Interaction, Spline
from tariff.validation import actual_vs_expected, one_way


def test_a_one_way_table_is_a_group_by(motor):
    table = one_way(motor, "amount", claims="claims", exposure="exposure", by=["region", AGE])
    assert table["factor"].unique().tolist() == ["region", "driver_age"]
    sums = motor.groupby("region")[["exposure", "claims", "amount"]].sum()
    own = table[table["factor"] == "region"].set_index("level")
    assert own["rows"].to_dict() == motor["region"].value_counts().to_dict()
    assert_allclose(own["frequency"], sums["claims"] / sums["exposure"])
    assert_allclose(own["severity"], sums["amount"] / sums["claims"])
    overall = motor["amount"].sum() / motor["exposure"].sum()
    assert_allclose(own["relativity"], sums["amount"] / sums["exposure"] / overall)


def test_counts_get_the_exact_poisson_interval():
    table = one_way({"f": ["a", "b"], "n": [0, 7], "e": [2, 4]}, "n", exposure="e", by="f")
    assert_allclose(table["lower"], [0, stats.chi2.ppf(0.025, 14) / 2 / 4])
    assert_allclose(table["upper"], [-np.log(0.025) / 2, stats.chi2.ppf(0.975, 16) / 2 / 4])


@pytest.mark.parametrize(("y", "truth"), [("claims", FREQUENCY), ("amount", FREQUENCY * SEVERITY)])
def test_the_true_model_lies_within_95_of_100_intervals(y, truth):
    book = simulate(200_000, seed=7)
    table = actual_vs_expected(truth, book, y, exposure="exposure", by=book.policy % 100 * 1.0)
    more = actual_vs_expected(truth, book, y, exposure="exposure", by="policy", bins=400)
    table = pd.concat([table, more])
    assert 0.93 < ((table["lower"] < 1) & (table["upper"] > 1)).mean() < 0.98


def test_a_factor_that_is_left_out_shows_and_one_in_the_model_balances(motor):
    model = PoissonGLM(["region"]).fit(motor, "claims", exposure="exposure")
    table = actual_vs_expected(model, motor, by=["region", "mileage"]).set_index("level")
    assert_allclose(table.loc[table["factor"] == "region", "ratio"], 1)
    assert table.loc["high", "lower"] > 1 > table.loc["low", "upper"]


def test_every_kind_of_model_and_both_spellings_give_one_table(motor, counts_model):
    expected = actual_vs_expected(counts_model, motor, by="colour")
    motor["rate"] = counts_model.predict(motor)
    shuffled_index = motor["rate"].set_axis(motor.index[::-1])
    pipeline = make_pipeline(FunctionTransformer().fit(motor), counts_model)
    for model in (counts_model.tariff_, "rate", shuffled_index, pipeline):
        table = actual_vs_expected(model, motor, "claims", exposure="exposure", by="colour")
        pd.testing.assert_frame_equal(table, expected)
    rates = motor["claims"] / motor["exposure"]
    table = actual_vs_expected(counts_model, motor, rates, "exposure", by="colour")
    pd.testing.assert_frame_equal(table, expected)


def test_a_search_and_a_foreign_estimator_are_models_too(motor):
    search = GridSearchCV(PoissonGLM(), {"factors": [["fuel"]]}, cv=2)
    search.fit(motor, motor["claims"], exposure="exposure")
    assert_allclose(actual_vs_expected(search, motor, "claims", by="fuel")["ratio"], 1)
    foreign = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10)
    foreign.fit(motor[["driver_age"]], motor.claims / motor.exposure, motor.exposure)
    table = actual_vs_expected(foreign, motor, "claims", exposure="exposure")
    assert table["level"].tolist() == ["(all)"]
    assert_allclose(table["ratio"], 1)


def test_a_severity_is_compared_per_claim(motor):
    model = GammaGLM(["region"]).fit(motor, "amount", exposure="claims")
    table = actual_vs_expected(model, motor, by="region")
    assert table["exposure"].sum() == motor["claims"].sum()
    assert_allclose(table["ratio"], 1)


def test_the_currency_changes_no_ratio(motor, motor_model):
    table = actual_vs_expected(motor_model, motor, by="colour")
    millions = actual_vs_expected(
        motor_model.tariff_ * 1e-6, motor, motor.amount * 1e-6, exposure="exposure", by="colour"
    )
    assert_allclose(millions[["ratio", "lower", "upper"]], table[["ratio", "lower", "upper"]])


def test_a_quantity_is_cut_into_bands_of_equal_exposure_and_keeps_its_blanks(motor):
    motor["value"] = np.random.default_rng(0).lognormal(9, 1, len(motor))
    motor.loc[:99, "value"] = np.nan
    for by in ("value", Linear("value")):
        table = one_way(motor, "claims", exposure="exposure", by=by, bins=4)
        assert table["level"].iloc[-1] == "(missing)"
        assert table["rows"].sum() == len(motor)
        assert_allclose(table["exposure"][:4], motor["exposure"][100:].sum() / 4, rtol=1e-3)


@pytest.mark.parametrize(
    ("days", "levels"),
    [(2, ["2020-01-01", "2020-01-02"]), (60, ["2020-01", "2020-02"]), (1400, ["2020", "2021"])],
)
def test_dates_are_tabled_by_day_month_or_year(days, levels):
    rows = pd.DataFrame({"start": pd.date_range("2020-01-01", periods=days), "y": 1})
    assert one_way(rows, "y", by="start")["level"].tolist()[:2] == levels


def test_invalid_rows_are_refused_or_reported(motor, counts_model):
    motor.loc[3, "exposure"] = -1
    motor.loc[5, "driver_age"] = 10
    with pytest.raises(DataError, match=r"(?s)row 3.*row 5.*invalid=\"drop\""):
        one_way(motor, "claims", exposure="exposure", by=AGE)
    rates = np.where(motor.index == 7, np.nan, 0.1)
    with pytest.warns(DataWarning, match="Left out 2 invalid rows"):
        table = actual_vs_expected(rates, motor, "claims", exposure="exposure", invalid="drop")
    assert table["exposure"].item() == pytest.approx(motor["exposure"].drop([3, 7]).sum())
    with pytest.warns(DataWarning, match="Left out 2 invalid rows"):
        actual_vs_expected(counts_model, motor, invalid="drop")


def test_a_new_level_is_refused_or_charged_the_base(motor, counts_model):
    motor.loc[0, "region"] = "moon"
    with pytest.raises(DataError, match="moon"):
        actual_vs_expected(counts_model, motor)
    with pytest.warns(DataWarning, match="charged the base level"):
        actual_vs_expected(counts_model, motor, unseen="base")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": "regio"}, "Did you mean 'region'"),
        ({"by": np.ones(3)}, "a value for each of the 35,000 rows"),
        ({"bins": 0}, "bins must be"),
        ({"model": {"a": 1}}, "not a dict"),
        ({"model": [0.1, 0.2]}, "has 2 values"),
        ({"y": None}, "Give the claims"),
        ({"exposure": 0, "y": 0}, "No row"),
    ],
)
def test_bad_input_is_named(motor, change, message):
    given = {"model": FREQUENCY, "X": motor, "y": "claims", "exposure": "exposure"}
    with pytest.raises(DataError, match=message):
        actual_vs_expected(**given | change)


def test_totals_are_not_taken_for_rates_when_the_exposure_was_an_array(motor):
    model = PoissonGLM(["fuel"]).fit(motor, "claims", exposure=motor["exposure"].to_numpy())
    with pytest.raises(DataError, match="Pass exposure"):
        actual_vs_expected(model, motor)


def test_every_kind_of_term_makes_a_table(motor):
    def table(by):
        found = one_way(motor, "claims", exposure="exposure", by=by, bins=4)
        return found.set_index("level")["observed"]

    pairs = motor.groupby(motor["fuel"] + " × " + motor["region"])["claims"].sum()
    assert table(Interaction("fuel", "region")).to_dict() == pairs.to_dict()
    fuels = motor.groupby("fuel")["claims"].sum()
    assert table(Fixed("fuel", {"petrol": 1})).to_dict() == fuels.to_dict()
    assert table(Levels("fuel", groups={"oil": ["diesel", "petrol"]})).to_dict() == {
        "oil": fuels["diesel"] + fuels["petrol"],
        "electric": fuels["electric"],
    }
    assert len(table(Spline("driver_age"))) == 4
    assert len(table(Bands("driver_age", bands=3))) == 3
    assert len(table(Interaction("fuel", Linear("driver_age")))) == 12
