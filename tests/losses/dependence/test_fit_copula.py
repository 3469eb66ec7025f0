import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.distributions.copula import api as oracle

from tariff.errors import DataError, DataWarning, FitWarning
from tariff.losses import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    MarshallOlkinCopula,
    StudentCopula,
    fit_copula,
)
from tests.portfolios import shared


@pytest.fixture(scope="module")
def claims():
    return pd.read_csv(shared("data/loss_alae.csv"))


def test_losses_and_expenses_have_the_published_dependence(claims):
    reference = json.loads(shared("reference/losses_and_experience.json").read_text())["loss_alae"]
    fit = fit_copula(claims.Loss, claims.ALAE, "gumbel")
    assert fit.parameters["theta"] == pytest.approx(1.4417, abs=5e-5)
    assert fit.observed_tau == pytest.approx(reference["kendall_tau"], rel=1e-9)
    assert fit.observed_rho == pytest.approx(reference["spearman_rho"], rel=1e-9)
    inverted = fit_copula(claims.Loss, claims.ALAE, "gumbel", method="tau")
    assert inverted.kendall_tau == pytest.approx(reference["kendall_tau"], rel=1e-9)


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("gaussian", oracle.GaussianCopula),
        ("t", oracle.StudentTCopula),
        ("clayton", oracle.ClaytonCopula),
        ("frank", oracle.FrankCopula),
        ("gumbel", oracle.GumbelCopula),
    ],
)
def test_the_fit_is_the_peak_of_statsmodels_likelihood(family, theirs):
    sample = StudentCopula(0.6, 4).rvs(400, random_state=5)
    fit, u = fit_copula(*sample.T, family), stats.rankdata(sample, axis=0) / 401
    values = np.array([*fit.parameters.values()])
    peak = np.log(theirs(*values).pdf(u)).sum()
    assert fit.log_likelihood == pytest.approx(peak, rel=1e-9)
    assert fit.aic == pytest.approx(2 * len(values) - 2 * peak)
    for change in np.r_[np.eye(len(values)), -np.eye(len(values))]:
        assert np.log(theirs(*values * (1 + 1e-4 * change)).pdf(u)).sum() < peak


@pytest.mark.parametrize("method", ["pseudo_likelihood", "tau"])
@pytest.mark.parametrize(
    ("family", "copula", "parameters"),
    [
        ("gaussian", GaussianCopula(-0.6), {"correlation": -0.6}),
        ("clayton", ClaytonCopula(3), {"theta": 3}),
        ("clayton", ClaytonCopula(-0.4), {"theta": -0.4}),
        ("frank", FrankCopula(-7), {"theta": -7}),
        ("gumbel", GumbelCopula(20), {"theta": 20}),
        ("survival_clayton", ClaytonCopula(2).survival(), {"theta": 2}),
        ("Survival Gumbel", GumbelCopula(2).survival(), {"theta": 2}),
    ],
)
def test_known_parameters_are_recovered(family, copula, parameters, method):
    x, y = copula.rvs(8000, random_state=11).T
    fit = fit_copula(stats.lognorm(2).ppf(x), 1e6 * y, family, method)
    assert fit.parameters == pytest.approx(parameters, rel=0.05)
    assert fit.upper_tail_dependence == pytest.approx(copula.upper_tail_dependence, abs=0.02)


@pytest.mark.parametrize("method", ["pseudo_likelihood", "tau"])
def test_the_t_copulas_degrees_of_freedom_are_recovered(method):
    fit = fit_copula(*StudentCopula(0.5, 3).rvs(4000, random_state=1).T, "t", method)
    assert fit.parameters == pytest.approx({"correlation": 0.5, "df": 3}, rel=0.15)


def test_marshall_olkin_is_fitted_by_tau_alone():
    x, y = MarshallOlkinCopula(0.6, 0.6).rvs(8000, random_state=1).T
    fit = fit_copula(x, y, "marshall-olkin", "tau")
    assert fit.parameters == pytest.approx({"alpha": 0.6, "beta": 0.6}, abs=0.02)
    with pytest.raises(DataError, match="no density"):
        fit_copula(x, y, "marshall_olkin")


@pytest.mark.parametrize(
    ("family", "method"),
    [("gumbel", "tau"), ("gumbel", "pseudo_likelihood"), ("clayton", "pseudo_likelihood")],
)
def test_a_fit_that_stops_at_its_limit_says_so(family, method):
    with pytest.warns(FitWarning, match="stops at its limit"):
        fit_copula(
            *ClaytonCopula(-0.3 if family == "gumbel" else -0.8).rvs(300, 4).T, family, method
        )


def test_many_ties_draw_a_warning():
    x, y = GumbelCopula(2).rvs(200, random_state=1).T
    with pytest.warns(DataWarning, match="of y are equal to 0"):
        fit_copula(x, np.maximum(y - 0.5, 0), "gumbel")


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, 2, np.nan, 4, None, 6], "2 values of x are missing.*rows 2 and 4"),
        (["1", "2", "three", "4", "5", "6"], "1 value of x is missing"),
        ([7] * 6, "All values of x are equal"),
        ([1, 2, 3], "must be paired"),
        ([3, 1, 4, 2, 6, 5], "ComonotoneCopula"),
        ([-3, -1, -4, -2, -6, -5], "CountermonotoneCopula"),
        ("Loss", "one column"),
    ],
)
def test_bad_pairs_are_refused(x, message):
    with pytest.raises(DataError, match=message):
        fit_copula(x, [3, 1, 4, 2, 6, 5], "frank")


def test_few_pairs_and_unknown_names_are_refused():
    with pytest.raises(DataError, match="Too few"):
        fit_copula([1, 2], [2, 1], "frank")
    with pytest.raises(DataError, match="Did you mean 'gumbel'"):
        fit_copula([1, 2], [2, 1], "gumble")
