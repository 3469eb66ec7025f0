import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.losses import claim_count, count_ratios, dispersion_test, fit_counts

PLAIN = {
    "poisson": {"mean": 1.3},
    "binomial": {"size": 5, "prob": 0.4},
    "geometric": {"mean": 1.3},
    "negative_binomial": {"size": 2, "mean": 1.3},
    "logarithmic": {"prob": 0.6},
}
TRUTHS = {
    **PLAIN,
    **{f"zero_truncated_{name}": values for name, values in PLAIN.items()},
    **{f"zero_modified_{name}": values | {"p0": 0.6} for name, values in PLAIN.items()},
    "mixed_poisson": {"weight": 0.2, "low": 0.5, "high": 4},
    "poisson_inverse_gaussian": {"mean": 1.3, "shape": 2},
}
TABLE = {0: 7840, 1: 1317, 2: 239, 3: 42, 4: 14, 5: 4, 6: 4, 7: 1}
both_methods = pytest.mark.parametrize("method", ["mle", "moments"])


@both_methods
@pytest.mark.parametrize("family", TRUTHS)
def test_a_fit_recovers_the_parameters(family, method):
    counts = claim_count(family, **TRUTHS[family]).rvs(40_000, random_state=2)
    fit = fit_counts(counts, family, method)
    assert fit.parameters == approx(TRUTHS[family], rel=0.08)
    assert fit.distribution.mean() == approx(counts.mean(), rel=1e-8)
    assert fit.log_likelihood == approx(fit.distribution.logpmf(counts).sum(), rel=1e-10)
    assert fit.goodness_of_fit().p_value > 0.001
    if method == "mle":
        errors = fit.summary().dropna()
        gaps = errors["estimate"] - [TRUTHS[family][name] for name in errors.index]
        assert (abs(gaps) < 3.5 * errors["std_error"]).all()
    elif len(set(fit.parameters) - {"p0"}) > 1 and "prob" not in fit.parameters:
        assert fit.distribution.var() == approx(counts.var(), rel=1e-8)


@both_methods
@pytest.mark.parametrize(
    ("family", "mixing"),
    [
        ("poisson", lambda rng, n: 1.3),
        ("zero_truncated_poisson", lambda rng, n: 1.3),
        ("geometric", lambda rng, n: rng.exponential(1.3, n)),
        ("negative_binomial", lambda rng, n: rng.gamma(2, 0.65, n)),
        ("zero_truncated_negative_binomial", lambda rng, n: rng.gamma(2, 0.65, n)),
        ("mixed_poisson", lambda rng, n: rng.choice([0.5, 4], n, p=[0.8, 0.2])),
        ("poisson_inverse_gaussian", lambda rng, n: rng.wald(1.3, 2.6, n)),
    ],
)
def test_a_fit_with_exposures_recovers_the_law_of_one_year(family, mixing, method):
    rng = np.random.default_rng(1)
    exposure = rng.integers(1, 25, 60_000) / 12
    counts = rng.poisson(exposure * mixing(rng, 60_000))
    seen = counts >= ("truncated" in family)
    fit = fit_counts(counts[seen], family, method, exposure=exposure[seen])
    assert fit.parameters == approx(TRUTHS[family], rel=0.08)
    assert fit.goodness_of_fit().p_value > 0.001


def test_a_negative_binomial_with_exposures_is_that_of_statsmodels():
    rng = np.random.default_rng(3)
    exposure = rng.uniform(0.1, 1, 3000)
    counts = rng.poisson(exposure * rng.gamma(0.8, 0.5, 3000))
    model = sm.NegativeBinomial(counts, np.ones(3000), exposure=exposure)
    oracle = model.fit([-1.0, 1.0], method="newton", tol=1e-12, disp=False)
    fit, mean, alpha = (
        fit_counts(counts, "negative_binomial", exposure=exposure),
        np.exp(oracle.params[0]),
        oracle.params[1],
    )
    assert fit.parameters == approx({"size": 1 / alpha, "mean": mean}, rel=1e-8)
    errors = {"size": oracle.bse[1] / alpha**2, "mean": oracle.bse[0] * mean}
    assert fit.std_errors == approx(errors, rel=1e-5)
    assert (fit.log_likelihood, fit.aic, fit.bic) == approx((oracle.llf, oracle.aic, oracle.bic))


def test_a_table_and_its_policies_give_the_same_fit():
    k, n = list(TABLE), list(TABLE.values())
    raw = fit_counts(np.repeat(k, n), "negative_binomial")
    for fit in (
        fit_counts(TABLE, "negative_binomial"),
        fit_counts(k, "negative_binomial", frequencies=n),
    ):
        assert (fit.parameters, fit.bic) == (raw.parameters, raw.bic)


def test_a_binomials_size_is_the_best_whole_number_unless_given():
    counts = stats.binom(30, 0.3).rvs(300, random_state=1)
    sizes = np.arange(counts.max(), 500)
    heights = [stats.binom.logpmf(counts, size, counts.mean() / size).sum() for size in sizes]
    assert fit_counts(counts, "binomial").parameters["size"] == sizes[np.argmax(heights)]
    given = fit_counts(counts, "binomial", size=30)
    assert (given.parameters["prob"], given.n_parameters) == (approx(counts.mean() / 30), 1)
    assert fit_counts([0, 0, 0, 1], "binomial").parameters == approx({"size": 1, "prob": 0.25})


def test_large_counts_have_the_likelihood_of_the_mixture():
    counts = np.array([3, 40, 150, 420, 900, 2500])
    fit = fit_counts(counts, "poisson_inverse_gaussian")
    assert fit.log_likelihood == approx(fit.distribution.logpmf(counts).sum(), rel=1e-8)


def test_thin_classes_are_pooled_and_a_degree_of_freedom_goes_to_each_parameter():
    fit = fit_counts(TABLE, "poisson")
    test, law = fit.goodness_of_fit(), stats.poisson(2028 / 9461)
    observed, expected = [7840, 1317, 239, 65], 9461 * np.r_[law.pmf([0, 1, 2]), law.sf(2)]
    assert test.classes["observed"].to_dict() == dict(
        zip(["0", "1", "2", "3+"], observed, strict=True)
    )
    oracle = stats.chisquare(observed, expected, ddof=1)
    assert (test.statistic, test.df) == (approx(oracle.statistic), 2)
    assert test.p_value == approx(oracle.pvalue, rel=1e-6, abs=0)
    wide = fit_counts(stats.poisson(40).rvs(60, random_state=1), "poisson").goodness_of_fit()
    assert wide.classes["expected"].min() >= 5
    assert wide.classes.sum().tolist() == approx([60, 60])
    with pytest.raises(DataError, match="too few to test"):
        fit_counts([0, 1, 2, 0, 0], "poisson").goodness_of_fit()


def test_the_dispersion_statistic_is_the_variance_over_the_mean():
    counts = np.array([12, 7, 19, 9, 14, 22, 8])
    test, statistic = dispersion_test(counts), 7 * counts.var() / counts.mean()
    assert (test.statistic, test.df) == (approx(statistic), 6)
    assert test.p_value == approx(stats.chi2.sf(statistic, 6))
    assert dispersion_test(counts, alternative="less").p_value == approx(1 - test.p_value)


def test_one_claim_has_no_dispersion():
    with pytest.raises(DataError, match="too few claims"):
        dispersion_test([0, 1], exposure=[1, 2])


def test_with_unequal_exposures_the_dispersion_test_has_the_exact_three_moments():
    exposure = np.array([0.1, 0.3, 0.6, 1.0])
    splits = np.array([each for each in itertools.product(range(7), repeat=4) if sum(each) == 6])
    chance = stats.multinomial.pmf(splits, 6, exposure / 2)
    values = ((splits - 3 * exposure) ** 2 / (3 * exposure)).sum(axis=1)
    variance, third = (chance @ (values - 3) ** k for k in (2, 3))
    test = dispersion_test([2, 0, 1, 3], exposure=exposure)
    law = stats.pearson3(third / variance**1.5, 3, variance**0.5)
    assert test.p_value == approx(law.sf(test.statistic))


def test_short_policies_do_not_make_poisson_counts_look_dispersed():
    rng = np.random.default_rng(1)
    exposure = rng.integers(1, 13, 2000) / 12
    tests = [dispersion_test(rng.poisson(0.1 * exposure), exposure=exposure) for _ in range(80)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01


def test_the_ratios_of_a_negative_binomial_lie_on_its_line():
    k = np.arange(6)
    ratios = count_ratios(k, frequencies=np.rint(1e12 * stats.nbinom(2, 0.7).pmf(k)))
    assert ratios["ratio"].tolist() == approx(0.3 * k[1:] + 0.3)


@pytest.mark.parametrize(
    ("counts", "family", "options", "message"),
    [
        ([0, 1.5, 2], "poisson", {}, "not a whole number"),
        ([0, -1, 2], "poisson", {}, "negative"),
        ([0, None, 2], "poisson", {}, "missing"),
        ([0, 0, 0], "poisson", {}, "no claims at all"),
        (pd.Series([0, 0, 0, 1, 1, 2]).value_counts(), "poisson", {}, "to_dict"),
        ([3], "poisson", {}, "too few counts"),
        ([], "poisson", {}, "too few counts"),
        ([0, 1, 2], "poisson", {"exposure": [1, 0, 1]}, "zero, though there are claims"),
        ({0: 0.9, 1: 0.1}, "poisson", {}, "numbers of policies"),
        ([1, 1, 2, 2], "negative_binomial", {}, "is not above their mean"),
        ([1, 1, 2, 2], "negative_binomial", {"method": "moments"}, "is not above their mean"),
        ([1, 1, 2, 2], "mixed_poisson", {}, "is not above their mean"),
        ([0, 0, 0, 5], "binomial", {}, "is not below their mean"),
        ([2, 2, 2], "binomial", {}, "are equal"),
        ([0, 1, 5], "binomial", {"size": 3}, "exceeds the size"),
        ([0, 1, 2], "binomial", {"exposure": 0.5}, "takes no exposure"),
        ([0, 1, 2], "logarithmic", {}, "zero_modified_logarithmic"),
        ([0, 1, 1], "zero_modified_poisson", {}, "No count exceeds 1"),
        ([1, 1, 1, 1, 9], "zero_truncated_binomial", {}, "simpler law"),
    ],
)
def test_counts_that_cannot_be_fitted_are_refused_with_the_cause(counts, family, options, message):
    with pytest.raises(DataError, match=message):
        fit_counts(counts, family, **options)
