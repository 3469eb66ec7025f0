import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.losses import hill, loss_size_index, mean_excess

X = stats.pareto(2.5, scale=10).rvs(5000, random_state=1)


def test_hill_recovers_a_paretos_index_and_follows_its_definition():
    top = np.sort(X)[::-1]
    assert hill(X, [10, 500]) == approx([1 / np.log(top[:k] / top[k]).mean() for k in (10, 500)])
    assert hill(X)[4000] == approx(2.5, abs=3 * 2.5 / 4000**0.5)


def test_the_mean_excess_is_the_mean_of_the_excesses():
    assert mean_excess(X, [0, 20, X[0]]) == approx([np.mean(X[u < X] - u) for u in (0, 20, X[0])])
    assert np.isnan(mean_excess(X, X.max()))
    assert mean_excess(stats.lomax(3, scale=100), [0, 1e6]) == approx([50, 500_050])
    assert mean_excess(stats.lomax(1), 5) == np.inf


def test_the_loss_size_index_is_the_lorenz_curve():
    q = np.array([0, 0.3, 0.8, 1])
    assert loss_size_index(stats.pareto(2.5), q) == approx(1 - (1 - q) ** 0.6)
    assert loss_size_index(X, 0.8) == approx(np.sort(X)[:4000].sum() / X.sum())
    assert loss_size_index(stats.pareto(1), q).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("function", "at"), [(hill, 0), (hill, 5000), (hill, 2.5), (loss_size_index, 80)]
)
def test_a_position_outside_the_claims_is_refused(function, at):
    with pytest.raises(DataError, match="must be"):
        function(X, at)
