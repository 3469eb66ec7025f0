"""Laws of one kind inside laws of another."""

import math

import numpy as np
import pytest
from scipy import stats

from tariff import losses
from tariff.errors import DataError, PricingWarning
from tariff.losses.numerics.decay import decay_of
from tariff.premium import ProportionalHazards, TVaR

CLAIM = losses.claim_size("exponential", rate=0.001)
LOMAX = losses.claim_size("lomax", shape=1.8, scale=1000)
# P(S > x) = 0.8 · exp(−x / 5000).
TOTAL = losses.Compound(losses.claim_count("geometric", mean=4), CLAIM)
SAME_AS_TOTAL = {
    "scaled": lambda: losses.Scaled(TOTAL, 1),
    "layer": lambda: losses.Layer(TOTAL),
    "limited": lambda: losses.Layer(TOTAL, limit=1e7),
    "mixture": lambda: losses.Mixture([TOTAL, TOTAL], [0.5, 0.5]),
}


@pytest.mark.parametrize("made", SAME_AS_TOTAL.values(), ids=SAME_AS_TOTAL)
def test_a_law_made_from_a_total_knows_how_far_its_grid_reaches(made):
    assert ProportionalHazards(0.25)(made()) == pytest.approx(0.8**0.25 * 20_000, rel=1e-6)
    with pytest.raises(DataError, match="too rare"):
        ProportionalHazards(0.05)(made())


def test_a_limit_within_the_grid_allows_any_distortion():
    exact = 0.8**0.05 * 1e5 * -math.expm1(-0.5)
    assert ProportionalHazards(0.05)(losses.Layer(TOTAL, limit=50_000)) == pytest.approx(exact)


def test_a_longer_exact_tail_covers_what_a_grid_lacks():
    long = stats.expon(scale=50_000)
    exact = losses.Mixture([0, stats.expon(scale=5000), long], [0.1, 0.4, 0.5])
    premium = ProportionalHazards(0.05)
    assert premium(losses.Mixture([TOTAL, long], [0.5, 0.5])) == pytest.approx(premium(exact))


def test_payments_beyond_the_grid_of_a_total_are_refused():
    assert losses.Layer(TOTAL, 100_000, per="payment").mean() == pytest.approx(5000)
    with pytest.raises(DataError, match="too rare"):
        losses.Layer(TOTAL, 500_000, per="payment")


def test_a_layer_of_a_total_has_every_moment_that_the_claims_have():
    layer = losses.Layer(losses.Compound(stats.binom(1, 1), LOMAX), 500)
    # The excess is a Lomax of scale 1500.
    exact = 1.5**-1.8 * 1500**1.5 * math.gamma(2.5) * math.gamma(0.3) / math.gamma(1.8)
    assert layer.moment(1.5) == pytest.approx(exact)
    assert layer.moment(1.8) == math.inf


@pytest.mark.parametrize(
    ("count", "size", "tilt"),
    [
        (stats.poisson(3), CLAIM, 0.001),
        (stats.binom(5, 0.5), CLAIM, 0.001),
        (stats.nbinom(2, 0.2), CLAIM, 0.0002),
        (stats.nbinom(2, 0.2), [1e6], -math.log(0.8) / 1e6),
        (stats.poisson(3), [1e6], math.inf),
        (stats.nbinom(2, 0.2), LOMAX, 0),
    ],
)
def test_a_total_knows_where_its_exponential_moments_end(count, size, tilt):
    assert decay_of(losses.Compound(count, size)).steepest_tilt == pytest.approx(tilt, rel=1e-10)


def test_a_total_can_be_transformed():
    assert losses.Powered(TOTAL, 0.5).mean() == pytest.approx(0.4 * math.sqrt(5000 * math.pi))


def test_comonotone_totals_lack_the_exponential_moments_of_their_sum():
    assert losses.TotalLoss([TOTAL, TOTAL], losses.ComonotoneCopula()).cumulant(1.1e-4) == math.inf


def test_the_far_tail_of_comonotone_lines_is_exact():
    total = losses.TotalLoss([LOMAX, LOMAX], losses.ComonotoneCopula(), scenarios=2**12)
    assert total.sf(1e20) == pytest.approx(LOMAX.sf(5e19), rel=1e-5, abs=0)


def test_a_distortion_that_leans_beyond_the_scenarios_warns():
    total = losses.TotalLoss([LOMAX, [0.0]], losses.GumbelCopula(1.5))
    with pytest.warns(PricingWarning, match="very worst"):
        assert ProportionalHazards(0.6)(total) == pytest.approx(1000 / 0.08, rel=0.01)


def test_a_total_of_lines_takes_any_distortion_that_its_lines_take():
    total = losses.TotalLoss([TOTAL, [0.0]], losses.GaussianCopula(0.3), scenarios=2**16)
    assert ProportionalHazards(0.25)(total) == pytest.approx(0.8**0.25 * 20_000, rel=1e-3)


def test_a_law_without_a_density_is_not_given_one_of_nil():
    total = losses.TotalLoss([CLAIM, CLAIM], losses.IndependenceCopula(), scenarios=2**12)
    with pytest.raises(DataError, match="no density"):
        losses.Layer(total, 100).pdf(3000)


def test_atoms_survive_mixing_and_scaling():
    layer = losses.Layer(CLAIM, 500, 2000)
    law = losses.Scaled(losses.Mixture([layer, CLAIM], [0.3, 0.7]), 1.1)
    exact = 0.3 * np.array([-math.expm1(-0.5), 0, math.exp(-2.5), 0])
    assert law.pmf([0, 1000, 2200, math.inf]) == pytest.approx(exact)


def test_a_fit_stands_for_its_distribution():
    size = losses.fit_severity([100, 200, 300, 400, 1500], "exponential")
    count = losses.fit_counts({0: 50, 1: 30, 2: 20}, "poisson")
    assert TVaR(0.9)(size) == pytest.approx(500 * (1 + math.log(10)))
    assert losses.Layer(size, 500).mean() == pytest.approx(500 / math.e)
    total = losses.Compound(count, size)
    assert total.mean() == pytest.approx(350)
    assert total.rvs(20_000, random_state=1).mean() == pytest.approx(350, rel=0.05)
    assert losses.mean_excess(size, 700) == pytest.approx(500)
    assert losses.loss_size_index(size, 0.5) == pytest.approx(0.5 + 0.5 * math.log(0.5))
    assert losses.ZeroModified(count).mean() == pytest.approx(0.7 / (1 - math.exp(-0.7)))


@pytest.mark.parametrize("law", [CLAIM, TOTAL, losses.Layer(CLAIM, limit=700)], ids=repr)
def test_tvar_ends_at_the_largest_loss_and_refuses_a_percentage(law):
    assert law.tvar(1) == law.support()[1]
    with pytest.raises(DataError, match="between 0 and 1"):
        law.tvar(99)


@pytest.mark.parametrize(
    "law", [LOMAX, losses.Layer(CLAIM, 100), losses.Scaled(LOMAX, 2)], ids=repr
)
def test_a_negative_tilt_without_a_formula_is_refused(law):
    with pytest.raises(DataError, match="at least 0"):
        law.cumulant(-0.001)
