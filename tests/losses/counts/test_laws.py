import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.losses import Layer, MixedPoisson, ZeroModified, claim_count
from tariff.premium import Esscher, Exponential, TVaR

K = np.arange(300)


def modified(pmf, p0):
    return np.r_[p0, (1 - p0) * pmf[1:] / pmf[1:].sum()]


def sichel(mean, shape):
    """Willmot's recursion for the Poisson-inverse Gaussian."""
    beta = mean / shape
    p = [math.exp(shape * (1 - math.sqrt(1 + 2 * beta)))]
    p.append(p[0] * mean / math.sqrt(1 + 2 * beta))
    for k in K[2:]:
        p.append((beta * (2 - 3 / k) * p[-1] + mean**2 / (k * (k - 1)) * p[-2]) / (1 + 2 * beta))
    return np.array(p)


POISSON, NEGATIVE = stats.poisson(2.5).pmf(K), stats.nbinom(1.5, 0.4).pmf(K)
RECURSIVE = [
    (claim_count("poisson", mean=2.5), POISSON),
    (claim_count("binomial", size=7, prob=0.3), stats.binom(7, 0.3).pmf(K)),
    (claim_count("geometric", prob=0.4), 0.4 * 0.6**K),
    (claim_count("negative_binomial", size=1.5, prob=0.4), NEGATIVE),
    (claim_count("ab0", a=0.6, b=0.3), NEGATIVE),
    (claim_count("logarithmic", prob=0.6), stats.logser(0.6).pmf(K)),
    (claim_count("zero_truncated_poisson", mean=2.5), modified(POISSON, 0)),
    (ZeroModified(stats.nbinom(1.5, 0.4), 0.65), modified(NEGATIVE, 0.65)),
    (ZeroModified(stats.poisson(2.5), 0.01), modified(POISSON, 0.01)),
    (ZeroModified(stats.binom(7, 0.03)), modified(stats.binom(7, 0.03).pmf(K), 0)),
    (
        claim_count("zero_modified_logarithmic", prob=0.6, p0=0.3),
        modified(stats.logser(0.6).pmf(K), 0.3),
    ),
]
MIXED = [
    (MixedPoisson(stats.gamma(1.5, scale=1.5)), NEGATIVE),
    (claim_count("poisson_inverse_gaussian", mean=2, shape=3), sichel(2, 3)),
    (
        claim_count("mixed_poisson", weight=0.2, low=0.5, high=2.5),
        0.8 * stats.poisson(0.5).pmf(K) + 0.2 * POISSON,
    ),
]


def cases(pairs):
    return pytest.mark.parametrize(("law", "pmf"), pairs, ids=[repr(law) for law, _ in pairs])


@cases(RECURSIVE + MIXED)
def test_every_method_agrees_with_sums_over_the_probabilities(law, pmf):
    cdf, mean = pmf.cumsum(), pmf @ K
    variance = pmf @ (K - mean) ** 2
    assert law.pmf([-1, 0.5, *K[:12]]) == approx([0, 0, *pmf[:12]], rel=1e-9)
    assert law.cdf([-1, 0, 2.5]) == approx([0, cdf[0], cdf[2]], rel=1e-9)
    assert law.sf([-1, 0, 5]) == approx([1, pmf[1:].sum(), pmf[6:].sum()], rel=1e-9)
    assert law.ppf([0.05, 0.7, 0.999]).tolist() == cdf.searchsorted([0.05, 0.7, 0.999]).tolist()
    assert law.stats("mvs") == approx((mean, variance, pmf @ (K - mean) ** 3 / variance**1.5))
    assert law.stop_loss([-1, 0, 2.5]) == approx([pmf @ np.maximum(K - d, 0) for d in (-1, 0, 2.5)])
    assert law.expect(np.sqrt, lb=2) == approx(pmf[2:] @ np.sqrt(K[2:]))
    assert law.pgf([0, 0.5, 1.1]) == approx([pmf @ z**K for z in (0.0, 0.5, 1.1)])
    assert law.rvs(5000, random_state=1).mean() == approx(mean, abs=4 * math.sqrt(variance / 5000))


@cases(RECURSIVE + MIXED)
def test_a_count_goes_into_a_principle(law, pmf):
    tilted = pmf * np.exp(0.1 * K)
    assert Exponential(0.1)(law) == approx(10 * math.log(tilted.sum()))
    assert Esscher(0.1)(law) == approx(tilted @ K / tilted.sum())
    assert TVaR(0.9)(law) == approx(np.diff(pmf.cumsum().clip(0.9), prepend=0.9) @ K / 0.1)


@cases(RECURSIVE)
def test_a_and_b_give_the_ratio_of_successive_probabilities(law, pmf):
    assert law.a + law.b / K[2:7] == approx(pmf[2:7] / pmf[1:6])
    assert law.pgf(0.3 + 0.4j) == approx(pmf @ (0.3 + 0.4j) ** K)


def test_scipys_logarithmic_count_is_a_step_function_as_a_risk():
    expected = stats.logser(0.6).pmf(K) @ np.clip(K - 0.5, 0, 2)
    assert Layer(stats.logser(0.6), 0.5, 2).mean() == approx(expected)


def test_a_count_can_be_sent_to_another_process():
    law = pickle.loads(pickle.dumps(claim_count("zero_truncated_poisson", mean=2.5)))
    assert law.pmf(K) == approx(modified(POISSON, 0))


def test_a_moment_that_does_not_exist_is_infinite():
    assert MixedPoisson(stats.lomax(2)).var() == math.inf
    assert MixedPoisson(stats.lognorm(1)).cumulant(0.01) == math.inf
    for name, parameters in [("geometric", {"mean": 1}), ("logarithmic", {"prob": 0.5})]:
        law = claim_count(name, **parameters)
        assert law.pgf(2.5) == law.cumulant(0.7) == ZeroModified(law, 0.1).cumulant(0.7) == math.inf


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("poison", {}, "Did you mean 'poisson'"),
        ("poisson", {"rate": 2}, "takes mean; got rate"),
        ("binomial", {"size": 2.5, "prob": 0.1}, "whole number"),
        ("negative_binomial", {"mean": 2, "variance": 1}, "exceeds its mean"),
        ("ab0", {"a": -0.3, "b": 1}, "No count has"),
        ("zero_modified_poisson", {"mean": 2}, "takes mean and p0"),
    ],
)
def test_impossible_parameters_are_refused(family, parameters, message):
    with pytest.raises(DataError, match=message):
        claim_count(family, **parameters)
