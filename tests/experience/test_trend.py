import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.errors import DataWarning
from tariff.experience import fit_trend, indicated_change, project, yearly_experience

COLUMNS = {name: name for name in ("year", "exposure", "claims", "amount", "premium")}
ROWS = pd.DataFrame(
    [(2024, 200, 30, 24200, 30250), (2023, 60, 4, 5000, 8000), (2023, 40, 6, 5000, 12000)],
    columns=list(COLUMNS),
)
YEARLY = pd.DataFrame({"exposure": [100, 300], "amount": [10_000, 36_000]}, [2023, 2024])


def test_the_yearly_table_has_the_ratios_of_the_totals():
    table = yearly_experience(ROWS, **COLUMNS)
    assert table.index.tolist() == [2023, 2024]
    ratios = ["frequency", "severity", "pure_premium", "loss_ratio", "premium_ratio"]
    assert table.loc[2023, ratios].tolist() == approx([0.1, 1000, 100, 0.5, 2])


def test_negative_exposure_and_claims_without_exposure_are_named():
    with pytest.raises(DataError, match=r"negative 'exposure' \(row 2\)"):
        yearly_experience(ROWS.assign(exposure=[1, 1, -1]), **COLUMNS)
    with pytest.raises(DataError, match=r"no exposure \(row 0\)"):
        yearly_experience(ROWS.assign(exposure=[0, 1, 1]), **COLUMNS)


def test_from_88_to_135_in_four_years_is_11_29_percent():
    trend = fit_trend([88, 120, 90, 101, 135], method="end-points")
    assert trend.rate == approx(0.1129, abs=5e-5)
    assert trend.predict([0, 4]) == approx([88, 135])
    assert fit_trend([135, 88], years=[2024, 2020]).rate == approx((135 / 88) ** 0.25 - 1)


def test_the_regression_has_students_interval():
    years, values = [2018, 2019, 2021, 2022, 2023], [88, 97, 104, 125, 135]
    line = stats.linregress(years, np.log(values))
    half = stats.t(3).ppf(0.95) * line.stderr
    trend = fit_trend(pd.Series(values, years), level=0.9)
    expected = np.expm1(line.slope + np.array([0, -half, half]))
    assert [trend.rate, trend.lower, trend.upper] == approx(expected)
    assert trend.predict(2026) == approx(np.exp(line.intercept + 2026 * line.slope))


def test_a_doubled_weight_is_a_doubled_point():
    weighted = fit_trend([5, 7, 8, 0], weight=[1, 2, 1, 0])
    assert weighted.rate == approx(fit_trend([5, 7, 7, 8], years=[0, 1, 1, 2]).rate)


@pytest.mark.parametrize("make", [pd.period_range, pd.date_range])
def test_quarters_give_a_yearly_rate(make):
    index = make("2023-01-01", periods=6, freq="Q" if make is pd.period_range else "QS")
    assert fit_trend(pd.Series(1.08 ** (np.arange(6) / 4), index)).rate == approx(0.08)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 0, 2], {}, r"not positive \(row 1\)"),
        ([1, np.nan, 2], {}, r"missing .* \(row 1\)"),
        ([1, 2, 3], {"weight": [1, 1, -1]}, r"negative weight \(row 2\)"),
        ([1], {}, "two different times"),
        ({202312: 1, 202401: 2}, {}, "in years"),
    ],
)
def test_a_trend_refuses_what_has_none(values, options, message):
    with pytest.raises(DataError, match=message):
        fit_trend(values, **options)


def test_each_year_is_trended_from_its_middle_and_weighted_by_exposure():
    expected = (10_000 * 1.1**3 + 36_000 * 1.1**2) / 400
    for options in ({"to": 2026}, {"to": "2026-07-01"}, {"to": "2027-01-01", "by": "policy"}):
        assert project(YEARLY, trend=0.1, **options).pure_premium == approx(expected)
    both = [fit_trend([4, 5]), -0.12]
    assert project(YEARLY, to=2026, trend=both).pure_premium == approx(expected)


def test_payments_are_inflated_and_discounted_to_when_they_fall():
    options = {"to": 2024, "trend": 0, "pattern": {0.5: 0.6, 2: 0.4}, "inflation": 0.1}
    expected = 115 * (0.6 * 1.1**0.5 / 1.04 + 0.4 * 1.1**2 / 1.04**2.5)
    assert project(YEARLY, **options, discount=0.04, lead=0.5).pure_premium == approx(expected)
    assert project(YEARLY, **options, past_inflation=0.1).pure_premium == approx(115)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": [0.6, 0.9, 1]}, "sum to 2.5"),
        ({"trend": 5}, "0.05 for 5%"),
        ({"pattern": pd.Series({0.5: 0.6, 1.5: 0.4})}, "delays="),
        ({"to": 2026.5}, "whole year or a date"),
        ({"to": 3}, "calendar years"),
    ],
)
def test_a_projection_refuses_likely_slips(options, message):
    with pytest.raises(DataError, match=message):
        project(YEARLY, **{"to": 2026, "trend": 0.05} | options)


def test_the_indicated_rate_pays_for_claims_expenses_and_profit():
    projection = project(YEARLY, to=2024, trend=0)
    rate = 150 * (1 + indicated_change(projection, 150, fixed=10, variable=0.2, profit=0.05))
    assert rate == approx(115 + 10 + 0.25 * rate)


def test_weights_follow_their_years():
    values = pd.Series([5, 7, 8], [2021, 2022, 2023])
    slope = np.polyfit(values.index, np.log(values), 1, w=np.sqrt([1, 5, 20]))[0]
    weights = {2023: 20, 2021: 1, 2022: 5}
    for weight in (weights, pd.Series(weights), [1, 5, 20]):
        assert fit_trend(values, weight=weight).rate == approx(np.expm1(slope))


def test_the_row_numbers_of_a_sorted_table_are_not_its_years():
    table = pd.DataFrame({"year": [2023, 2022, 2021], "cost": [121, 110, 100]}).sort_values("year")
    with pytest.raises(DataError, match="look like row numbers"):
        fit_trend(table["cost"])
    assert fit_trend(table["cost"], years=table["year"]).rate == approx(0.1)


def test_a_trend_reads_and_predicts_quarters_and_dates():
    trend = fit_trend({"2024Q1": 121, "2023Q1": 110})
    assert trend.rate == approx(0.1)
    assert trend.predict("2025Q1") == approx(133.1)
    assert trend.predict(np.datetime64("2025-01-01")) == approx(121 * 1.1 ** (7 / 8))


@pytest.mark.parametrize("option", ["trend", "inflation", "discount"])
def test_a_factor_given_for_a_rate_is_pointed_out(option):
    with pytest.warns(DataWarning, match=f"{option}=1.05 is a rise of 105%"):
        project(YEARLY, **{"to": 2026, "trend": 0} | {option: 1.05})


def test_the_first_day_of_a_year_is_not_taken_for_its_middle():
    yearly = YEARLY.set_axis(pd.to_datetime(["2023-01-01", "2024-01-01"]))
    with pytest.raises(DataError, match="indexed by dates"):
        project(yearly, to=2026, trend=0.1)
    expected = (10_000 * 1.1**3 + 36_000 * 1.1**2) / 400
    assert project(yearly.to_period("Y"), to=2026, trend=0.1).pure_premium == approx(expected)
