import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

from tariff import DataError, Tariff
from tariff.errors import FitWarning
from tariff.experience import buhlmann, buhlmann_straub, common_effect
from tariff.premium import TVaR

NAMES = {"group": "group", "ratio": "ratio", "weight": "weight"}
PANEL = pd.DataFrame(
    [("b", 8, 1), ("a", 1, 1), ("a", 4, 2), ("b", 10, 1), ("b", 12, 1), ("c", 6, 2)],
    columns=list(NAMES),
)
EFFECT = {"amount": "ratio", "insured": "group", "effect_mean": 0.3, "effect_variance": 0.5}
MEANS = {"a": 0.5, "b": 2.0, "c": 1.0}


def test_hachemeisters_states_get_the_premiums_of_r(data, reference):
    result = buhlmann_straub(data("hachemeister"), group="state", ratio="severity", weight="claims")
    for name, expected in reference["hachemeister_buhlmann_straub"].items():
        assert np.asarray(getattr(result, name)) == approx(expected, rel=1e-9)


def test_an_unbalanced_panel_gives_the_estimates_worked_by_hand():
    # The means are 3, 10 and 6 on weights 3, 3 and 2, so the overall mean is 51/8.
    within = (6 + 8) / 3
    between = (27 + 300 + 72 - 51**2 / 8 - 2 * within) / (8 - 22 / 8)
    result = buhlmann_straub(PANEL, **NAMES)
    assert [result.within_variance, result.between_variance] == approx([within, between])
    assert result.credibility["c"] == approx(2 / (2 + within / between))
    assert result.premiums @ result.weights == approx(51)
    assert buhlmann_straub(PANEL, **NAMES, collective="weight").collective == approx(51 / 8)


def test_buhlmann_is_the_one_way_analysis_of_variance():
    ratios = np.random.default_rng(1).normal(np.arange(5)[:, None], 1, (5, 4))
    table = {"group": np.repeat(range(5), 4), "ratio": ratios.ravel()}
    expected = 1 - 1 / stats.f_oneway(*ratios).statistic
    assert buhlmann(table, group="group", ratio="ratio").credibility.tolist() == approx(
        [expected] * 5
    )


def test_a_row_of_zero_weight_is_no_observation():
    idle = pd.DataFrame([("a", np.nan, 0), ("d", 99, 0)], columns=list(NAMES))
    plain, padded = (buhlmann_straub(t, **NAMES) for t in (PANEL, pd.concat([PANEL, idle])))
    assert padded.premiums.tolist() == approx([*plain.premiums, plain.collective])


def test_a_negative_between_variance_gives_zero_credibility_and_says_so():
    table = {"group": list("aabb"), "ratio": [0, 10, 1, 11], "weight": [1, 1, 3, 3]}
    with pytest.warns(FitWarning, match="estimated at -.* zero credibility"):
        result = buhlmann_straub(table, **NAMES)
    assert result.credibility.tolist() == [0, 0]
    assert result.premiums.tolist() == [5.75, 5.75]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PANEL.assign(weight=[1, 1, -2, 1, 1, 1]), r"negative 'weight' \(row 2\)"),
        (PANEL.replace(12, np.nan), r"missing .*'ratio' \(row 4\)"),
        (PANEL.replace("c", " "), r"no 'group' \(row 5\)"),
        (PANEL.assign(group="a"), "two groups"),
        (PANEL.drop_duplicates("group"), "two periods"),
    ],
)
def test_a_panel_that_cannot_be_used_is_refused(table, message):
    with pytest.raises(DataError, match=message):
        buhlmann_straub(table, **NAMES)


def test_the_lognormal_premium_of_1296_insureds_is_15_746_77():
    claims = {"paid": np.full(1296, np.exp(11_621.48 / 1296))}
    result = common_effect(
        claims,
        amount="paid",
        family="lognormal",
        means=2.9672,
        sigma=1.1804,
        effect_mean=5,
        effect_variance=100,
    )
    assert result.premiums.to_numpy() == approx(15_746.77, abs=0.005)


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_the_common_effect_agrees_with_numerical_integration(family):
    def law(mean):
        return stats.norm(mean, 1.5) if family == "normal" else stats.lognorm(1.5, 0, np.exp(mean))

    effect = np.linspace(-8, 12, 2001)
    likelihood = law(PANEL["group"].map(MEANS).to_numpy() + effect[:, None]).pdf(PANEL["ratio"])
    density = likelihood.prod(axis=1) * stats.norm(0.3, 0.5**0.5).pdf(effect)

    def expected(values):
        return integrate.simpson(values * density) / integrate.simpson(density)

    result = common_effect(PANEL, **EFFECT, family=family, means=MEANS, sigma=1.5)
    assert result.posterior.mean() == approx(expected(effect), rel=1e-9)
    assert result.posterior.moment(2) == approx(expected(effect**2), rel=1e-9)
    for insured, mean in MEANS.items():
        given = law(mean + effect)
        assert result.premiums[insured] == approx(expected(given.mean()), rel=1e-9)
        assert result.predictive(insured).sf(7) == approx(expected(given.sf(7)), rel=1e-9)
    assert TVaR(0.9)(result.predictive("a")) > result.premiums["a"]


def test_credibility_is_how_far_the_premium_follows_the_insureds_own_mean():
    raised = PANEL.assign(ratio=PANEL["ratio"] + (PANEL["group"] == "b"))
    before, after = (common_effect(t, **EFFECT, means=MEANS, sigma=2) for t in (PANEL, raised))
    assert after.premiums["b"] - before.premiums["b"] == approx(before.credibility["b"])


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_a_tariff_gives_the_expected_claims_where_there_is_no_effect(family):
    tariff = Tariff(4, {"group": MEANS})
    options = EFFECT | {"effect_mean": 0, "effect_variance": 1e-14}
    result = common_effect(PANEL, **options, family=family, means=tariff)
    assert result.premiums.tolist() == approx([2, 8, 4])


def test_sigma_is_estimated_about_the_means_and_the_effect():
    result = common_effect(PANEL.assign(mu=PANEL["group"].map(MEANS)), **EFFECT, means="mu")
    assert result.sigma == approx((PANEL["ratio"] - PANEL["group"].map(MEANS)).std())


def test_estimated_means_leave_the_effect_at_its_prior():
    equal, each = (common_effect(PANEL, **EFFECT, estimate=how) for how in ("equal", "each"))
    assert equal.premiums.tolist() == approx([41 / 6] * 3)
    assert equal.predictive("a").var() == approx(PANEL["ratio"].var() * 7 / 6)
    assert each.premiums.tolist() == approx([2.5, 10, 6])
    assert each.predictive("a").var() == approx(12.5 / 3 * 1.5)
    assert each.posterior.stats() == approx((0.3, 0.5))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PANEL.replace(6, 0), {"family": "lognormal", "means": 1}, r"no logarithm \(row 5\)"),
        (PANEL, {"means": {"a": 1, "b": 1}}, r"no mean \(row 5\)"),
        (PANEL, {"means": "weight"}, r"another mean .*\(row 2\)"),
        (PANEL, {}, "either the means"),
        (PANEL.drop_duplicates("group"), {"estimate": "each"}, "cannot be estimated"),
    ],
)
def test_a_common_effect_refuses_what_it_cannot_use(table, options, message):
    with pytest.raises(DataError, match=message):
        common_effect(table, **EFFECT, **options)


def test_rounding_earns_no_credibility():
    panel = {"group": list("aaabbccc"), "ratio": 0.1, "weight": [40, 42, 45, 10, 12, 25, 25, 30]}
    with pytest.warns(FitWarning, match="estimated at 0:"):
        result = buhlmann_straub(pd.DataFrame(panel), group="group", ratio="ratio", weight="weight")
    assert not result.credibility.any()
