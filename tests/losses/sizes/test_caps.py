"""A policy pays up to 10,000 in excess of 1,000, and its terms reach a fit in every wrong way."""

import numpy as np
import pytest
from pytest import approx

from tariff import DataError
from tariff.errors import DataWarning
from tariff.losses import Layer, compare_severities, fit_severity

EXCESS = np.random.default_rng(1).exponential(5000, 600)
PAID = np.minimum(EXCESS, 10_000)
LOSSES = PAID + 1000
OWN = np.resize([250.1, 500.2, 1000.3], len(PAID))
CAPPED = int((EXCESS >= 10_000).sum())
# An exponential's estimate is the claims that are known exactly, over the sum of all payments.
RATE = (len(PAID) - CAPPED) / PAID.sum()


def fitted(amounts, **terms):
    return fit_severity(amounts, "exponential", **terms).parameters["rate"]


def ranked(amounts, **terms):
    table = compare_severities(amounts, ["exponential", "gamma"], simulations=0, **terms)
    return table.loc["exponential", "parameters"]["rate"]


each_way = pytest.mark.parametrize("rate", [fitted, ranked])


@each_way
def test_terms_that_suit_the_amounts_give_the_right_fit_in_silence(rate):
    assert rate(LOSSES, deductible=1000, limit=11_000) == approx(RATE)
    assert rate(PAID + OWN, deductible=OWN, limit=OWN + 10_000) == approx(RATE)
    assert rate(PAID, limit=10_000) == approx(RATE)


def test_the_cover_of_the_fitted_law_pays_what_was_paid():
    fit = fit_severity(LOSSES, "exponential", deductible=1000, limit=11_000)
    cover = Layer(fit, deductible=1000, limit=10_000, per="payment")
    assert cover.support()[1] == PAID.max()
    assert cover.mean() == approx(-np.expm1(-10_000 * RATE) / RATE)


@each_way
@pytest.mark.parametrize(("deductible", "remedy"), [(1000, "11000"), (OWN, r"deductible \+ limit")])
def test_the_policys_limit_draws_one_warning_and_only_censors_early(rate, deductible, remedy):
    losses = PAID + deductible
    with pytest.warns(DataWarning, match=f"{CAPPED} claims there.*Give {remedy} as") as caught:
        found = rate(losses, deductible=deductible, limit=10_000)
    assert len(caught) == 1
    assert found == approx((losses < 10_000).sum() / (losses.clip(max=10_000) - deductible).sum())


@each_way
@pytest.mark.parametrize(
    ("amounts", "terms", "remedy"),
    [
        (LOSSES, {"deductible": 1000}, "Give 11000 as"),
        (LOSSES, {"deductible": 1000, "limit": 12_000}, "Give 11000 as"),
        (PAID + OWN, {"deductible": OWN}, r"deductible \+ 10000 as"),
        ((EXCESS + OWN).clip(max=9000), {"deductible": OWN}, "Give 9000 as"),
        (PAID, {"limit": 11_000}, "Give 10000 as.*net of a deductible"),
        (PAID[PAID > 1000], {"deductible": 1000, "limit": 11_000}, "net of a deductible"),
        (PAID.round(-3) + 500, {}, "Give 10500 as"),
    ],
)
def test_capped_claims_that_no_limit_censors_draw_a_warning(rate, amounts, terms, remedy):
    with pytest.warns(DataWarning, match=f"too light.*{remedy}"):
        rate(amounts, **terms)


@each_way
@pytest.mark.parametrize("limit", [None, 10_000, 11_000])
def test_payments_with_their_deductible_are_refused(rate, limit):
    with pytest.raises(DataError, match="add the deductible to each payment, and to a policy's"):
        rate(PAID, deductible=1000, limit=limit)


def test_a_policys_limit_below_its_deductible_is_refused_with_the_remedy():
    with pytest.raises(DataError, match="add the deductible to the most that the policy pays"):
        fitted(LOSSES.clip(max=1800), deductible=1000, limit=800)


def test_rounded_amounts_are_not_taken_for_capped_ones():
    for seed in range(30):
        amounts = np.ceil(np.random.default_rng(seed).gamma(5, 1, 300)) * 1000
        assert fitted(amounts) == approx(1 / amounts.mean())
        fitted(amounts, deductible=1000, limit=5000)
