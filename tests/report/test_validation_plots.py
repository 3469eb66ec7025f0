import numpy as np
import pytest
from numpy.testing import assert_allclose

from tariff import DataError, PoissonGLM, report, validation
from tests.report.reading import bars, intervals, series, ticks

ROWS = {"fuel": ["a", "b"], "n": [10, 30], "years": [300, 100], "rate": [0.05, 0.2]}
ACTUAL = "Actual, with 95% interval"


def test_a_one_way_plot_has_rates_and_exact_intervals():
    ax = report.plot_one_way(validation.one_way(ROWS, "n", exposure="years", by="fuel"))
    assert_allclose(series(ax)["Observed, with 95% interval"], [10 / 300, 0.3])
    assert_allclose(intervals(ax)[:, 0] * 300, [4.7954, 18.3904], atol=1e-4)
    assert (ticks(ax), bars(ax)) == (["a", "b"], [300, 100])


def test_the_interval_of_actual_against_expected_is_drawn_about_the_actual_rate():
    table = validation.actual_vs_expected([1 / 30, 0.3], ROWS, "n", exposure="years", by="fuel")
    ax = report.plot_actual_vs_expected(table)
    assert_allclose(series(ax)["Expected"], [1 / 30, 0.3])
    assert_allclose(intervals(ax)[:, 0] * 300, [4.7954, 18.3904], atol=1e-4)


def test_lift_and_double_lift_run_from_the_lowest_bin():
    drawn = series(report.plot_lift(validation.lift("rate", ROWS, "n", exposure="years", bins=4)))
    assert_allclose(drawn[ACTUAL], [1 / 30, 1 / 30, 1 / 30, 0.3])
    assert_allclose(drawn["Expected"], [0.05, 0.05, 0.05, 0.2])
    table = validation.double_lift([1, 1], "rate", ROWS, "n", exposure="years", bins=4)
    drawn = series(report.plot_double_lift(table, names=("flat", "old")))
    assert_allclose(drawn["flat"], 0.1)
    assert_allclose(drawn["old"], np.array([0.2, 0.05, 0.05, 0.05]) * 40 / 35)


def test_the_lorenz_curve_is_labelled_with_its_gini():
    ax = report.plot_lorenz({"new": validation.lorenz("rate", ROWS, "n", exposure="years")})
    assert_allclose(series(ax)["new: Gini 0.500"], [0, 0.25, 1])


def test_cross_validation_is_drawn_from_the_best_model(motor):
    models = {"noise": PoissonGLM(["colour"]), "true": PoissonGLM(["mileage"])}
    result = validation.cross_validate_deviance(models, motor, "claims", exposure="exposure")
    ax = report.plot_cross_validation(result)
    assert ticks(ax) == ["true", "noise"]
    assert_allclose(series(ax)["All folds, ± 2 standard errors"], result.table["difference"])


def test_two_groups_are_drawn_under_their_names():
    ax = report.plot_welch_test(validation.welch_test([1, 2, 3], [4, 6, 8]), names=("x", "y"))
    assert ticks(ax) == ["x", "y"]
    assert_allclose(series(ax)["Mean, with 95% interval"], [2, 6])
    ax = report.plot_homogeneity_test(validation.homogeneity_test([10, 30], [20, 20]))
    assert_allclose([bar.get_height() for bar in ax.patches], [0.25, 0.75, 0.5, 0.5])


@pytest.mark.parametrize(
    "plot", ["one_way", "actual_vs_expected", "lift", "double_lift", "lorenz", "cross_validation"]
)
def test_a_plot_says_what_it_draws(motor, plot):
    with pytest.raises(DataError, match="This plot draws"):
        getattr(report, f"plot_{plot}")(motor)
