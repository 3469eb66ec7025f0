import math

import pytest
from scipy import integrate, stats

from tariff.errors import DataError, PricingWarning
from tariff.losses import Compound

TOTAL = Compound(stats.poisson(50), stats.gamma(2, scale=500))


def integral(f, low=-50_000):
    return integrate.quad(f, low, 250_000, points=[max(low, 50_000)], epsrel=1e-11)[0]


@pytest.mark.parametrize(
    ("kind", "orders"), [("normal", 2), ("gamma", 3), ("lognormal", 3), ("edgeworth", 4)]
)
def test_an_approximation_matches_its_moments(kind, orders):
    law = TOTAL.approximate(kind)
    for order in range(1, orders + 1):
        found = integral(lambda x, order=order: x**order * law.pdf(x))
        assert found == pytest.approx(TOTAL.moment(order), rel=1e-8)
    assert law.ppf(0.99) == pytest.approx(TOTAL.ppf(0.99), rel=0.03 if orders == 2 else 1e-3)


def test_edgeworths_closed_forms_are_the_integrals_of_its_density():
    law = TOTAL.approximate("edgeworth")
    assert law.sf(65_000) == pytest.approx(integral(law.pdf, 65_000), rel=1e-9)
    assert law.stop_loss(65_000) == pytest.approx(integral(law.sf, 65_000), rel=1e-9)
    generating = integral(lambda x: math.exp(1e-4 * x) * law.pdf(x))
    assert law.cumulant(1e-4) == pytest.approx(math.log(generating), rel=1e-9)
    tilted = integral(lambda x: x * math.exp(1e-4 * x) * law.pdf(x)) / generating
    assert law.tilted_mean(1e-4) == pytest.approx(tilted, rel=1e-9)
    assert law.sf(law.ppf(0.995)) == pytest.approx(0.005, rel=1e-9)


def test_an_approximation_that_cannot_hold_says_why():
    with pytest.warns(PricingWarning, match="negative probability"):
        Compound(stats.poisson(2), stats.lognorm(1)).approximate("edgeworth")
    with pytest.raises(DataError, match="third moment"):
        Compound(stats.poisson(2), stats.lomax(2.5)).approximate("gamma")
    with pytest.raises(DataError, match="skewed to the right"):
        Compound(stats.binom(10, 0.9), [1]).approximate("lognormal")
