import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import CompareMeans

from tariff import DataError
from tariff.errors import DataWarning
from tariff.validation import homogeneity_test, welch_test

FIRST, SECOND = [382, 155, 59, 18, 7, 7], [1087, 426, 133, 53, 20, 40]


def test_the_chi_square_of_two_groups_of_counts():
    result = homogeneity_test(FIRST, SECOND)
    assert (round(result.statistic, 4), result.df) == (5.2408, 5)
    assert result.table["chi_square"].sum() == pytest.approx(result.statistic)
    assert result.table["first_expected"][0] == pytest.approx(628 * 1469 / 2387)


def test_two_by_two_has_no_continuity_correction():
    expected = 100 * (10 * 40 - 20 * 30) ** 2 / (30 * 70 * 40 * 60)
    assert homogeneity_test([10, 20], [30, 40]).statistic == pytest.approx(expected)


def test_labelled_counts_are_matched_by_label_and_empty_categories_have_no_freedom():
    first, second = pd.Series({2: 30, 0: 50, 9: 0}), {"0": 60, 1.0: 25, 2: 10}
    result = homogeneity_test(first, second)
    assert result.table.index.tolist() == ["0", "1", "2"]
    assert result.df == 2
    assert result.statistic == homogeneity_test([50, 0, 30], [60, 25, 10]).statistic


def test_thin_categories_draw_a_warning():
    with pytest.warns(DataWarning, match=r"1 category \(2\)"):
        homogeneity_test([50, 40, 1], [60, 30, 2])


def test_welch_agrees_with_statsmodels():
    random = np.random.default_rng(0)
    first, second = random.gamma(2, 900, 40), random.gamma(1, 2500, 130)
    result, oracle = welch_test(first, second), CompareMeans.from_data(first, second)
    found = result.statistic, result.p_value, result.df
    assert found == pytest.approx(oracle.ttest_ind(usevar="unequal"))
    assert (result.lower, result.upper) == pytest.approx(oracle.tconfint_diff(usevar="unequal"))
    assert tuple(result.table.loc["first", ["lower", "upper"]]) == pytest.approx(
        oracle.d1.tconfint_mean()
    )


def test_against_a_constant_group_welch_is_the_one_sample_test():
    result = welch_test([1, 2, 3], [5, 5])
    assert (result.statistic, result.df) == pytest.approx((-3 * 3**0.5, 2))


@pytest.mark.parametrize(
    ("test", "first", "second", "message"),
    [
        (welch_test, [1, np.nan, 3], [1, 2], "1 row of the first group has a missing"),
        (welch_test, [1, 2], [1], "second group has 1 amount"),
        (welch_test, [1, 1], [2, 2], "no variance"),
        (welch_test, "amount", [1, 2], "must be a list"),
        (homogeneity_test, [0.4, 0.6], [1, 2], "fractional"),
        (homogeneity_test, [1, 2], [1, 2, 3], "one count per category"),
        (homogeneity_test, [0, 0], [1, 2], "counts in both groups"),
        (homogeneity_test, pd.Series([1, 2], [0, 0]), {0: 1}, "twice"),
    ],
)
def test_bad_input_is_named(test, first, second, message):
    with pytest.raises(DataError, match=message):
        test(first, second)
