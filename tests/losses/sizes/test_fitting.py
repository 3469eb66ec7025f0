import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

from tariff import DataError
from tariff.losses import Spliced, claim_size, compare_severities, fit_severity, hill
from tests.losses.laws import SIZES
from tests.portfolios import shared

each_family = pytest.mark.parametrize("family", SIZES)


def drawn(family, size, seed=1):
    return SIZES[family][1].ppf(np.random.default_rng(seed).random(size))


def assert_near(fit, truth):
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3.5 * fit.std_errors[name] < abs(value)


@pytest.fixture(scope="module")
def danish():
    reference = json.loads(shared("reference/losses_and_experience.json").read_text())
    return pd.read_csv(shared("data/danish_fire.csv"))["Total"], reference["danish_fire_total"]


@pytest.mark.parametrize("family", ["exponential", "gamma", "weibull", "lognormal", "lomax"])
def test_fits_to_the_danish_fires_are_those_of_r(danish, family):
    fit, expected = fit_severity(danish[0], family), danish[1][family]
    assert fit.parameters == approx(expected["parameters"], rel=1e-5)
    for name in ("log_likelihood", "aic", "bic", "ks"):
        assert getattr(fit, name) == approx(expected[name], rel=1e-5 if name == "ks" else 1e-9)


def test_hills_index_of_the_danish_fires_is_that_of_r(danish):
    assert hill(danish[0], 109) == approx(danish[1]["hill_tail_index_109_largest"], rel=1e-9)


def test_a_family_that_cannot_be_fitted_keeps_its_row_and_the_reason(danish):
    table = compare_severities(danish[0], simulations=0)
    assert set(table.index) == set(SIZES)
    assert table.index[:3].tolist() == ["pareto", "lognormal", "lomax"]
    assert "11 amounts are at or below" in table.loc["loggamma", "note"]
    assert "no maximum" in table.loc["burr", "note"]
    assert table["aic"].isna().tolist() == [False] * 7 + [True] * 3


@each_family
def test_likelihood_recovers_the_parameters(family):
    assert_near(fit_severity(drawn(family, 10_000), family), SIZES[family][0])


@each_family
def test_likelihood_recovers_the_parameters_behind_each_claims_deductible_and_limit(family):
    (truth, law), x = SIZES[family], drawn(family, 12_000, seed=2)
    deductible, limit = (
        np.resize([0, law.ppf(0.4)], len(x)),
        np.resize(law.ppf([0.9, 0.99, 1]), len(x)),
    )
    seen = x > deductible
    fit = fit_severity(
        np.minimum(x, limit)[seen], family, deductible=deductible[seen], limit=limit[seen]
    )
    assert_near(fit, truth)


@each_family
@pytest.mark.parametrize("method", ["moments", "percentiles"])
def test_moments_and_percentiles_match_the_sample_and_recover_the_law(family, method):
    truth, oracle = SIZES[family]
    x = oracle.ppf((np.arange(50_000) + 0.5) / 50_000)
    law = fit_severity(x, family, method).distribution
    assert law.ppf([0.3, 0.9]) == approx(oracle.ppf([0.3, 0.9]), rel=0.05)
    if method == "moments":
        observed = (x.mean(), x.var(), stats.skew(x))
        assert law.stats("mvs")[: len(truth)] == approx(observed[: len(truth)], rel=1e-8)
    else:
        assert {name: law.parameters[name] for name in truth} == approx(truth, rel=0.01)


@pytest.mark.parametrize("family", sorted(set(SIZES) - {"loggamma"}))
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_currency_changes_nothing_but_the_scale(family, unit):
    x = drawn(family, 1500)
    fit, scaled = fit_severity(x, family), fit_severity(unit * x, family)
    q = [0.01, 0.5, 0.999]
    assert scaled.distribution.ppf(q) / unit == approx(fit.distribution.ppf(q), rel=1e-7)
    assert scaled.anderson_darling == approx(fit.anderson_darling, rel=1e-6)


@pytest.mark.parametrize("shape", [0.05, 2, 1e6])
def test_a_gamma_has_scipys_estimate_and_the_standard_errors_of_its_information(shape):
    x = stats.gamma(shape, scale=30).rvs(400, random_state=1)
    fit, (a, _, scale) = fit_severity(x, "gamma"), stats.gamma.fit(x, floc=0)
    assert fit.parameters == approx({"shape": a, "rate": 1 / scale}, rel=1e-7)
    trigamma = special.polygamma(1, a)
    information = 400 * np.array([[trigamma, -scale], [-scale, a * scale**2]])
    assert fit.covariance.to_numpy() == approx(np.linalg.inv(information), rel=1e-4)


def test_a_truncated_and_censored_fit_is_the_maximum_of_the_likelihood_written_out():
    x = drawn("burr", 3000)
    x = x[x > 60]

    def minus_log_likelihood(z):
        law = stats.burr12(np.exp(z[1]), np.exp(z[0]), scale=np.exp(z[2]))
        return -np.sum(np.where(x < 900, law.logpdf(x), law.logsf(900)) - law.logsf(60))

    start, options = np.log([3, 1.6, 500]), {"xatol": 1e-7, "fatol": 1e-10}
    found = optimize.minimize(minus_log_likelihood, start, method="Nelder-Mead", options=options)
    fit = fit_severity(x, "burr", deductible=60, limit=900)
    assert list(fit.parameters.values()) == approx(np.exp(found.x), rel=1e-5)
    assert fit.log_likelihood == approx(-found.fun, abs=1e-8)


def test_a_paretos_threshold_is_given_or_the_deductible_or_the_least_claim():
    x = drawn("pareto", 200)
    for terms, start, fitted in [
        ({"threshold": 100}, 100, 1),
        ({"deductible": 120}, 120, 1),
        ({}, x.min(), 2),
    ]:
        fit, shape = fit_severity(x, "pareto", **terms), 1 / np.log(x / start).mean()
        assert fit.parameters == approx({"shape": shape, "threshold": start}, rel=1e-9)
        assert fit.std_errors["shape"] == approx(shape / math.sqrt(200), rel=1e-5)
        assert fit.n_parameters == fitted == fit.summary()["std_error"].count()


def test_a_mixture_is_recovered():
    rng = np.random.default_rng(1)
    x = np.r_[rng.gamma(4, 50, 2100), rng.lognormal(7, 0.8, 900)]
    fit = fit_severity(x, ["gamma", "lognormal"])
    assert_near(
        fit, {"weight_1": 0.7, "shape_1": 4, "rate_1": 0.02, "meanlog_2": 7, "sdlog_2": 0.8}
    )
    assert fit.log_likelihood == approx(fit.distribution.logpdf(x).sum())
    assert fit.n_parameters == 5


def test_a_splice_is_recovered():
    x = Spliced(claim_size("weibull", shape=1.3, scale=200), 400, 1.8, 0.2).rvs(3000, 1)
    fit = fit_severity(x, "weibull", tail_from=400)
    assert_near(fit, {"shape": 1.3, "scale": 200})
    assert fit.parameters["tail_shape"] == approx(1 / np.log(x[x > 400] / 400).mean())
    assert fit.parameters["tail_probability"] == approx(np.mean(x > 400))
    assert fit.log_likelihood == approx(fit.distribution.logpdf(x).sum())
    assert fit.ks == approx(stats.kstest(x, fit.distribution.cdf).statistic)


def test_the_statistics_are_those_of_their_definitions():
    x = np.sort(drawn("weibull", 100))
    fit = fit_severity(x, "gamma")
    u, i = fit.distribution.cdf(x), np.arange(1, 101)
    assert fit.ks == approx(stats.kstest(u, "uniform").statistic)
    assert fit.anderson_darling == approx(-100 - np.mean((2 * i - 1) * np.log(u * (1 - u[::-1]))))
    assert fit.chi_square == approx(stats.chisquare(np.histogram(u, 12, (0, 1))[0]).statistic)


def test_with_a_deductible_and_a_limit_the_statistics_cover_what_lies_between():
    x = drawn("weibull", 60)
    x = x[x > 50]
    fit = fit_severity(x, "gamma", deductible=50, limit=450)
    u = np.sort(1 - fit.distribution.sf(x[x < 450]) / fit.distribution.sf(50))
    top = 1 - fit.distribution.sf(450) / fit.distribution.sf(50)
    steps = zip(np.r_[0, u], np.r_[u, top], np.arange(len(u) + 1) / len(x), strict=True)
    pieces = [
        integrate.quad(lambda t, f=f: (f - t) ** 2 / t / (1 - t), a, b)[0] for a, b, f in steps
    ]
    assert fit.anderson_darling == approx(len(x) * sum(pieces))
    observed = np.r_[np.histogram(u, 10, (0, top))[0], np.sum(x >= 450)]
    expected = len(x) * np.r_[np.full(10, top / 10), 1 - top]
    assert fit.chi_square == approx(stats.chisquare(observed, expected).statistic)


@pytest.mark.parametrize("size", [40, 800])
def test_p_values_allow_for_the_fit_as_scipys_own_bootstrap_does(size):
    x = drawn("lognormal", size, seed=3)
    tests = fit_severity(x, "lognormal").goodness_of_fit(1999)
    for name, short in [("ks", "ks"), ("anderson_darling", "ad")]:
        oracle = stats.goodness_of_fit(
            stats.norm, np.log(x), statistic=short, n_mc_samples=1999, rng=1
        )
        assert tests.loc[name, "p_value"] == approx(oracle.pvalue, abs=0.05)


def test_p_values_are_uniform_under_the_true_family_with_each_claims_own_terms():
    deductible, limit = np.resize([0, 150], 120), np.resize([500, 900, np.inf], 120)
    rows = []
    for seed in range(40):
        x = deductible + np.random.default_rng(seed).exponential(300, 120)
        fit = fit_severity(x, "exponential", deductible=deductible, limit=limit)
        rows.append(fit.goodness_of_fit(49, seed)["p_value"])
    assert stats.kstest(rows, "uniform").pvalue.min() > 0.01


def test_the_ranking_puts_the_true_family_first_and_rejects_a_wrong_one():
    table = compare_severities(drawn("lognormal", 800), ["gamma", "lognormal"], criterion="bic")
    p_values = table.filter(like="p_value")
    assert table.index.tolist() == ["lognormal", "gamma"]
    assert p_values.loc["lognormal"].min() > 0.05 > p_values.loc["gamma"].max()


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        ([5, 0, 7, 9], r"1 value of amounts is zero \(row 1\)"),
        ([5, -1, 7, -2], r"2 values of amounts are negative \(rows 1 and 3\)"),
        (pd.Series([5, None, 7, 9], list("abcd"), "Float64", "paid"), r"'paid' is missing \(row b"),
        ([5, np.inf, 7], "infinite"),
        ([5, "n/a", 7], "not a number"),
        ([5, 7], "too few claims"),
        ([], "too few claims"),
        ([1204] * 9, "All 9 amounts are equal"),
        ([[1, 2], [3, 4]], "one column"),
    ],
)
def test_bad_amounts_are_refused_with_the_cause(amounts, message):
    for function in (lambda x: fit_severity(x, "gamma"), compare_severities, hill):
        with pytest.raises(DataError, match=message):
            function(amounts)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gamma", {"deductible": 15}, "add the deductible"),
        ("gamma", {"deductible": [1, 2]}, "2 values for 5 rows"),
        ("gamma", {"limit": 15}, "too few claims below the limit"),
        ("gamma", {"deductible": 5, "limit": 5}, "not above the deductible"),
        ("gamma", {"method": "moments", "limit": 45}, "allows for no deductible, limit"),
        ("gamma", {"threshold": 5}, "Only the pareto"),
        ("gamma", {"method": "percentiles", "percentiles": [0.5]}, "needs 2 percentiles"),
        ("pareto", {"threshold": 15}, "1 amount is below"),
        ("lomax", {}, "no maximum on these claims: it tends to the exponential"),
        ("gamma", {"tail_from": 45}, "too few claims on one side"),
        (["gamma", "gamma"], {}, "5 for 5 parameters"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused_with_the_cause(family, options, message):
    with pytest.raises(DataError, match=message):
        fit_severity([10, 20, 30, 40, 50], family, **options)
