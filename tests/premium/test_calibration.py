import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pytest import approx

from tariff import DataError, price
from tariff.premium import (
    CostOfCapital,
    Distortion,
    Dutch,
    Esscher,
    ExpectedValue,
    Net,
    PowerUtility,
    StandardDeviation,
    TVaR,
    VaR,
    Variance,
    Wang,
    calibrate,
    compare_principles,
)
from tariff.report import plot_premiums

pytestmark = pytest.mark.filterwarnings("ignore::tariff.errors.PricingWarning")


def test_a_parameter_with_a_closed_form_is_found(motor_model):
    classes, dispersion = motor_model.classes_, motor_model.severity_.dispersion_
    losses = classes["exposure"] * classes["pure_premium"]
    pure, variance = losses.sum(), losses @ classes["severity"] * (1 + dispersion)
    assert calibrate(motor_model, ExpectedValue, loss_ratio=0.8).a == approx(0.25)
    assert calibrate(motor_model, "variance", total=pure + 5e4).a == approx(5e4 / variance)
    assert calibrate(motor_model, "sd", total=pure + 5e4).a == approx(5e4 / variance**0.5)
    assert calibrate(motor_model, Wang, loss_ratio=1).shift == approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("principle", "pool"),
    [
        *((each, "portfolio") for each in (VaR, TVaR, Esscher, "ph", "dual-power")),
        (CostOfCapital(0.06, TVaR(0.999)), "portfolio"),
        (TVaR, "policy"),
        (StandardDeviation, "class"),
    ],
)
def test_the_calibrated_principle_brings_in_the_target(motor_model, principle, pool):
    found = calibrate(motor_model, principle, loss_ratio=0.98, pool=pool)
    pricing = price(motor_model, found, pool=pool)
    assert pricing.pure_total / pricing.total == approx(0.98, rel=1e-6)


@pytest.mark.parametrize(
    ("principle", "options", "cause"),
    [
        (Dutch, {"loss_ratio": 0.5}, "reaches at most"),
        (TVaR, {"total": 1000}, "charges at least"),
        (Net, {"loss_ratio": 0.9}, "no parameter"),
        (Distortion(np.sqrt), {"loss_ratio": 0.9}, "no parameter"),
        (CostOfCapital, {"loss_ratio": 0.9}, "Give them all"),
        (PowerUtility(2, 1e9), {"loss_ratio": 0.9}, "does not exist"),
        (TVaR, {"loss_ratio": 90}, "such as 0.9"),
        (TVaR, {"loss_ratio": 0.9, "total": 1}, "not both"),
        (TVaR, {}, "Give the target"),
    ],
)
def test_a_target_out_of_reach_is_refused(motor_model, principle, options, cause):
    with pytest.raises(DataError, match=cause):
        calibrate(motor_model, principle, **options)


def test_principles_are_compared_at_one_income_in_a_table_and_a_plot(motor_model):
    comparison = compare_principles(motor_model, [ExpectedValue, Variance, TVaR], loss_ratio=0.96)
    classes, (flat, variance, _) = comparison.classes, comparison.principles
    assert_allclose(comparison.table["loss_ratio"], 0.96)
    assert_allclose(classes[flat], classes["pure_premium"] / 0.96)
    assert "ExpectedValue(0.04167)" in repr(comparison)

    amounts = classes[[variance, "pure_premium"]].mul(classes["exposure"], axis=0)
    by_fuel = amounts.groupby(classes["fuel"], observed=True).sum()
    ax = plot_premiums(comparison, "fuel", ax=Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), by_fuel[variance] / by_fuel["pure_premium"] - 1)
    assert_allclose(plot_premiums(comparison, ax=Figure().subplots()).lines[0].get_ydata(), 1 / 24)
    with pytest.raises(DataError, match="Did you mean 'fuel'"):
        plot_premiums(comparison, "fule")


def test_without_a_target_principles_are_compared_as_given(motor_model):
    comparison = compare_principles(motor_model, ["tvar:0.9", Net()], pool="class")
    expected = price(motor_model, TVaR(0.9), pool="class").classes["premium"]
    assert_allclose(comparison.classes["TVaR(0.9)"], expected)
