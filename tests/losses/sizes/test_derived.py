import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.losses import Exponentiated, Mixture, Powered, Scaled, Spliced
from tariff.premium import Esscher, TVaR
from tests.losses.laws import integral

GAMMA, LOGNORMAL = stats.gamma(5, scale=40), stats.lognorm(0.8, scale=100)
Q = np.array([0.001, 0.3, 0.9, 0.9999])


@pytest.mark.parametrize(
    ("law", "oracle"),
    [
        (Scaled(GAMMA, 1.1), stats.gamma(5, scale=44)),
        (Powered(stats.expon(), 0.5), stats.weibull_min(2)),
        (Powered(GAMMA, -1), stats.invgamma(5, scale=1 / 40)),
        (Exponentiated(stats.norm(4, 0.7)), stats.lognorm(0.7, scale=math.exp(4))),
        (Exponentiated(stats.expon(scale=0.25)), stats.pareto(4)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_transform_gives_the_known_family(law, oracle):
    x = oracle.ppf(Q)
    assert law.ppf(Q) == approx(x, rel=1e-9)
    assert law.cdf(x) == approx(Q, rel=1e-9)
    assert law.pdf(x) == approx(oracle.pdf(x), rel=1e-9)
    assert law.stats("mvs") == approx(oracle.stats("mvs"), rel=1e-9)
    assert law.expect(np.sqrt) == approx(integral(np.sqrt, oracle), rel=1e-8)
    expected = [integral(lambda y, d=d: np.maximum(y - d, 0), oracle, [d]) for d in x]
    assert law.stop_loss(x) == approx(expected, rel=1e-8)
    assert stats.kstest(law.rvs(2000, random_state=2), oracle.cdf).pvalue > 0.001


def test_a_transform_knows_which_moments_it_has_lost():
    assert Powered(stats.lomax(3), 2).var() == math.inf
    assert Powered(stats.gamma(2), -1).var() == math.inf
    assert Exponentiated(stats.gamma(2, scale=1)).mean() == math.inf
    assert Powered(stats.expon(), 2).cumulant(1e-6) == math.inf


@pytest.mark.parametrize(
    "law",
    [
        Mixture([GAMMA, LOGNORMAL], [0.3, 0.7]),
        Spliced(LOGNORMAL, 300, 3.5),
        Spliced(GAMMA, 300, 3.5, tail_probability=0.2),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_mixed_or_spliced_law_agrees_with_the_quadrature_of_its_density(law):
    moments = [integral(lambda x, k=k: x**k, law, [300]) for k in range(3)]
    assert [1, law.mean(), law.var() + law.mean() ** 2] == approx(moments, rel=1e-9)
    for q, x in zip(Q, law.ppf(Q), strict=True):
        assert integral(lambda y, x=x: y <= x, law, [300, x]) == approx(q, rel=1e-9)
        tail = integral(lambda y, x=x: y * (y > x), law, [300, x])
        assert TVaR(q)(law) == approx(tail / (1 - q), rel=1e-8)
    assert stats.kstest(law.rvs(2000, random_state=3), law.cdf).pvalue > 0.001


def test_a_mixture_weighs_its_parts():
    law = Mixture([stats.expon(scale=10), stats.expon(scale=100)], [0.8, 0.2])
    assert law.sf(50) == approx(0.8 * math.exp(-5) + 0.2 * math.exp(-0.5))
    slope, value = 8 / 0.95**2 + 20 / 0.5**2, 0.8 / 0.95 + 0.2 / 0.5
    assert Esscher(0.005)(law) == approx(slope / value)
    assert law.cumulant(0.01) == math.inf


def test_a_splice_keeps_its_body_and_has_a_pareto_tail():
    law = Spliced(LOGNORMAL, 300, 1.5)
    assert law.sf([200, 1200]) == approx([LOGNORMAL.sf(200), LOGNORMAL.sf(300) / 8])
    assert law.var() == math.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mixture([GAMMA, LOGNORMAL], [0.5, 0.6]), "add up to 1"),
        (lambda: Scaled(GAMMA, 0), "above 0"),
        (lambda: Powered(stats.norm(), 2), "never negative"),
        (lambda: Spliced(stats.pareto(2, scale=10), 5, 2), "Raise the threshold"),
    ],
)
def test_an_impossible_law_is_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()
