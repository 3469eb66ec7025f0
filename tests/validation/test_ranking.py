import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from data.simulate import FREQUENCY
from tariff import DataError, PoissonGLM
from tariff.validation import double_lift, gini, lift, lorenz


def test_gini_is_the_weighted_share_of_pairs_in_order_less_that_out_of_order():
    random = np.random.default_rng(0)
    rate, exposure = random.integers(1, 6, 200) / 5, random.uniform(0.1, 2, 200)
    y = random.poisson(rate * exposure)
    pairs = y @ np.sign(rate[:, None] - rate) @ exposure / (y.sum() * exposure.sum())
    assert gini(rate, None, y, exposure=exposure) == pytest.approx(pairs, rel=1e-12)


def test_normalised_gini_of_a_binary_outcome_is_twice_the_auc_less_one():
    random = np.random.default_rng(1)
    rate, weight = random.integers(1, 9, 500) / 10, random.uniform(0.1, 2, 500)
    y = random.binomial(1, rate)
    auc = roc_auc_score(y, rate, sample_weight=weight)
    assert lorenz(rate, None, y, weight).normalised_gini == pytest.approx(2 * auc - 1)


def test_the_curve_by_hand():
    curve = lorenz([0.3, 0.1, 0.1], None, [3, 1, 0], exposure=[1, 1, 2]).curve
    assert curve.to_numpy().tolist() == [[0, 0, 0], [0.1, 0.75, 0.25], [0.3, 1, 1]]


def test_a_flat_rate_has_no_gini_and_no_lift_even_on_sorted_rows(motor):
    rows = motor.sort_values("claims")
    flat = np.full(len(rows), 0.1) * (1 + 2e-16 * (rows["claims"].to_numpy() > 0))
    assert gini(flat, rows, "claims", exposure="exposure") == 0
    table = lift(flat, rows, "claims", exposure="exposure")
    assert_allclose(table["actual_rate"], rows["claims"].sum() / rows["exposure"].sum())


def test_the_order_of_rows_that_tie_changes_nothing(motor, counts_model):
    def results(rows):
        return [
            lorenz(counts_model, rows).curve,
            pd.DataFrame([gini(counts_model, rows)]),
            lift(counts_model, rows),
            double_lift(counts_model, FREQUENCY, rows),
        ]

    for rows in (motor.sort_values("claims"), motor.sample(frac=1, random_state=0)):
        for mine, theirs in zip(results(rows), results(motor), strict=True):
            assert_allclose(mine, theirs, rtol=1e-10)


def test_summing_the_policies_into_classes_changes_no_gini_and_no_lift(motor, counts_model):
    keys = ["region", "fuel", "mileage", "driver_age"]
    classes = motor.groupby(keys, as_index=False)[["exposure", "claims"]].sum()
    assert gini(counts_model, classes) == pytest.approx(gini(counts_model, motor), rel=1e-10)
    assert_allclose(lift(counts_model, classes)["ratio"], lift(counts_model, motor)["ratio"])


def test_lift_shares_a_tie_between_bins_of_equal_exposure():
    table = lift([1, 2], None, [6, 5], exposure=[3, 1], bins=2)
    assert table["exposure"].tolist() == [2, 2]
    assert_allclose(table[["actual", "expected"]], [[4, 2], [2 + 5, 1 + 2]])


def test_the_standard_error_of_gini_is_its_scatter_over_portfolios():
    random, results = np.random.default_rng(2), []
    for _ in range(300):
        rate, exposure = random.integers(1, 8, 1500) / 10, random.uniform(0.1, 1, 1500)
        amount = random.gamma(random.poisson(rate * exposure) * 2.0)
        results.append(lorenz(rate, None, amount, exposure=exposure))
    scatter = np.std([each.gini for each in results])
    assert np.mean([each.std_error for each in results]) == pytest.approx(scatter, rel=0.1)


def test_double_lift_by_hand():
    given = {"model": [1, 3], "other": [4, 4], "X": None, "y": [2, 6], "exposure": 1, "bins": 2}
    columns = ["model_over_other", "model_rate", "other_rate", "actual_rate"]
    assert_allclose(double_lift(**given)[columns], [[0.5, 2, 4, 2], [1.5, 6, 4, 6]])
    assert_allclose(double_lift(**given, balance=False)["model_over_other"], [0.25, 0.75])


def test_double_lift_follows_the_better_model(motor, counts_model):
    poor = PoissonGLM(["fuel"]).fit(motor, "claims", exposure="exposure")
    ends = double_lift(poor, counts_model, motor, bins=5).iloc[[0, -1]]
    assert ends["other_rate"].between(ends["lower"], ends["upper"]).all()
    assert not ends["model_rate"].between(ends["lower"], ends["upper"]).any()


def test_rates_of_zero_sort_to_the_ends_of_a_double_lift():
    table = double_lift([0, 1, 0, 1], [1, 0, 0, 1], None, [1, 4, 2, 2], bins=4)
    assert table["actual_rate"].tolist() == [1, 2, 2, 4]


def test_rows_without_claims_cannot_be_ranked():
    with pytest.raises(DataError, match="no claims at all"):
        gini([1, 2], None, [0, 0])
