import html
import re
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import mean_poisson_deviance, mean_tweedie_deviance

from tariff import Bands, Fixed, FrequencySeverity, Interaction, Levels, Tariff, join_claims
from tariff.cli.spec import from_flags
from tariff.cli.spec_model import Challenger, Method, factor_lists
from tests.portfolios import ROOT

COUNTS = 'policies = "p.csv"\nexposure = "exposure"\nclaims = "claims"\n'
BOTH = COUNTS + 'amount = "amount"\n'
TWO = 'factors = ["region", "fuel"]\n'
BY_YEAR = 'cross_validation.year = "Year"\n'
EVENTS = 'policies = "p.csv"\nclaims = "had"\nfamily = "binomial"\n'


@pytest.fixture
def book(run, motor):
    rows = motor[:4000].assign(year=2019 + np.arange(4000) % 3, had=motor["claims"].clip(upper=1))
    rows.to_csv("p.csv", index=False)
    return pd.read_csv("p.csv")


@pytest.fixture
def fit(run, book):
    def fit(spec, error=None):
        Path("s.toml").write_text(spec, "utf-8")
        return run("fit --spec s.toml --out out", error=error)

    return fit


def printed(result, title):
    """The rows of the table under a title, each as its cells."""
    lines = result.stdout.partition(title)[2].partition("\n\n")[0].splitlines()[3:]
    return [re.split(r"\s{2,}", line.strip()) for line in lines if "  " in line]


def deviances(result, measure):
    return {row[0]: float(row[1]) for row in printed(result, f" of the {measure}")}


def poisson(formula, rows):
    family, exposure = sm.families.Poisson(), rows["exposure"].to_numpy()
    return smf.glm(f"claims ~ {formula}", rows, family=family, exposure=exposure).fit(tol=1e-12)


def spec_of(text):
    Path("s.toml").write_text(text)
    return from_flags({"spec": "s.toml"})


def test_challengers_are_tested_and_cross_validated_as_statsmodels_would(fit, book):
    formulas = {"(this model)": "region + fuel", "less": "fuel", "more": "region + fuel + colour"}
    challengers = 'challengers.less.factors = ["Fuel"]\nchallengers.more.levels = ["colour"]\n'
    result = fit(COUNTS + TWO + BY_YEAR + challengers + 'challengers.other.factors = ["colour"]')
    own, less, more = (poisson(formula, book).deviance for formula in formulas.values())
    tests = printed(result, "Deviance tests against the challengers")
    assert [row[2] for row in tests] == ["is smaller", "is larger", "has no test: not nested"]
    assert_allclose([float(row[4]) for row in tests[:2]], [less - own, own - more], atol=5e-4)
    assert float(tests[1][6]) == pytest.approx(stats.chi2.sf(own - more, 3), abs=5e-5)
    for name, formula in formulas.items():
        rates = pd.concat(
            poisson(formula, book.drop(held.index)).predict(held)
            for _, held in book.groupby("year")
        ).sort_index()
        expected = mean_poisson_deviance(
            book.claims / book.exposure, rates, sample_weight=book.exposure
        )
        assert deviances(result, "frequency")[name] == pytest.approx(expected, abs=5e-7)
    page = Path("out/report.html").read_text("utf-8")
    assert re.findall(r'alt="Double lift against (\w+)"', page) == ["less", "more", "other"]


def test_a_saved_tariff_is_judged_without_its_loading(fit, book):
    tariff = Tariff(9999, {"fuel": {"petrol": 1, "diesel": 1.2, "electric": 0.9}})
    tariff.save("today.json")
    result = fit(BOTH + TWO + 'challengers.today.tariff = "today.json"')
    rates = book["fuel"].map({"petrol": 1, "diesel": 1.2, "electric": 0.9})
    rates *= book.amount.sum() / (rates @ book.exposure)
    expected = mean_tweedie_deviance(
        book.amount / book.exposure, rates, sample_weight=book.exposure, power=1.5
    )
    assert deviances(result, "pure premium")["today"] == pytest.approx(expected, rel=1e-5)
    assert list(deviances(result, "severity")) == ["(this model)"]


def test_each_challenger_caps_single_claims_at_its_own_amount(fit, book):
    claims = book.loc[book.index.repeat(book.claims), ["policy"]]
    claims["paid"] = np.random.default_rng(1).lognormal(7, 1.2, len(claims)).round(2)
    claims.to_csv("c.csv", index=False)
    keys = 'claims_file = "c.csv"\nkey = "policy"\namount = "paid"\ncap = 4000\n'
    caps = "challengers.low.cap = 1000\nchallengers.none.cap = inf"
    found = deviances(fit(COUNTS + keys + TWO + BY_YEAR + caps), "severity")
    for name, cap in {"(this model)": 4000, "low": 1000, "none": None}.items():
        rows = join_claims(book, claims, key="policy", amount="paid", cap=cap)
        given = {"claims": "claims", "exposure": "exposure", "excess": cap and "excess"}
        for _, held in rows.groupby("year"):
            model = FrequencySeverity(["region", "fuel"], cap=cap)
            model.fit(rows.drop(held.index), "paid", **given)
            rows.loc[held.index, "size"] = model.severity_.predict(held)
        rows = rows[rows.claims > 0]
        expected = mean_tweedie_deviance(
            rows.paid / rows.claims, rows["size"], sample_weight=rows.claims, power=2
        )
        assert found[name] == pytest.approx(expected, rel=1e-5)


def test_checks_use_the_rows_and_the_claims_of_the_fit(fit, book):
    spec = BOTH + TWO + BY_YEAR + "bands.driver_age = [18, 40]\ndrop_invalid = true\n"
    spec += 'one_way = ["fuel"]\nactual_vs_expected = ["fuel"]\nchallengers.less.factors = []'
    book.loc[book.index[book.claims > 0][:5], "driver_age"] = 3
    closed = book.index[book.claims > 0][5:9]
    book.loc[closed, "amount"] = 0
    book.to_csv("p.csv", index=False)
    dirty = fit(spec)
    book.loc[closed, "claims"] = 0
    book[book.driver_age > 3].to_csv("p.csv", index=False)
    assert dirty.stdout.partition("Totals")[0] == fit(spec).stdout.partition("Totals")[0]
    assert dirty.stderr.count("Left out") == 1


def test_a_challenger_changes_the_factors_of_the_run_and_of_its_parts(run):
    spec = spec_of(
        BOTH
        + """factors = ["a", "b", "c"]
        interactions = [["a", "b"]]
        bands.age = [18, 30]
        terms.c.fixed = { x = 2 }
        severity = { factors = ["a", "age", "c"], bands.age = [18, 50] }
        challengers.less.factors = ["a", "age", "c"]
        challengers.more = { levels = ["d"], interactions = [], severity.factors = ["d"] }"""
    )
    less, more = (factor_lists([spec, each], str, bool) for each in spec.challengers.values())
    assert less["frequency"] == ["a", Bands("age", [18, 30]), Fixed("c", {"x": 2})]
    assert less["severity"] == ["a", Bands("age", [18, 50]), Fixed("c", {"x": 1})]
    own = factor_lists([spec], str, bool)["frequency"]
    assert own[-1] == Interaction("a", "b")
    assert more["frequency"] == [*own[:-1], Levels("d")]
    assert more["severity"] == [Levels("d")]


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ("reduce = false", Method(family="negative-binomial", theta=2, cap=9)),
        ("family = 'poisson', criterion = 'aic'", Method(reduce=True, criterion="aic", cap=9)),
        (
            "method = 'bailey-jung', cap = inf",
            Method(method="bailey-jung", reduce=True, alpha=0.01),
        ),
    ],
)
def test_a_challenger_inherits_the_keys_that_still_apply(run, keys, method):
    own = "family = 'negative-binomial'\ntheta = 2\nreduce = true\nalpha = 0.01\ncap = 9\n"
    spec = spec_of(BOTH + own + f"challengers.x = {{ {keys} }}")
    assert spec.challengers["x"].method_from(spec) == method
    assert spec_of(spec.to_toml()) == spec


def test_a_challenger_has_every_key_of_the_method():
    assert {each.name for each in fields(Method)} <= {each.name for each in fields(Challenger)}


def test_two_groups_are_tested_as_scipy_would(fit, book):
    keys = "bands.driver_age = [18, 35, 50]\ntwo_groups.Driver_age = [20, ['[35, 50)', 99]]"
    result = fit(BOTH + keys)
    is_young = book.driver_age < 35
    chi2 = stats.chi2_contingency(pd.crosstab(is_young, book.claims.clip(upper=2))).statistic
    sizes = (book.amount / book.claims).dropna()
    t = stats.ttest_ind(sizes[is_young], sizes[~is_young], equal_var=False).statistic
    assert f"χ² = {chi2:.4f} on 2 degrees" in result.stdout
    assert f"Welch's t = {t:.4f}" in result.stdout
    assert "[35, 50) + [50, inf)" in result.stdout
    assert not result.stderr


def test_groups_of_unlike_exposure_draw_a_warning(fit, book):
    book.assign(exposure=book.exposure * np.where(book.fuel == "diesel", 0.5, 1)).to_csv("p.csv")
    result = fit(COUNTS + TWO + "two_groups.fuel = ['diesel', 'petrol']")
    assert "In two_groups.fuel: A row of 'diesel' has an exposure of 0.4" in result.stderr


def test_a_table_of_classes_has_no_two_group_test(fit, book):
    book.groupby(["region", "fuel"])[["exposure", "claims"]].sum().to_csv("p.csv")
    fit(COUNTS + TWO + "two_groups.fuel = ['diesel', 'petrol']", error="need a row per policy")


def test_a_one_way_table_has_the_bands_of_the_spec(fit, book):
    result = fit(COUNTS + "bands.driver_age = [18, 40]\none_way = ['driver_age']")
    sums = book.groupby(book.driver_age >= 40)[["claims", "exposure"]].sum()
    rates = [float(row[-4]) for row in printed(result, "Observed frequency, with no model")]
    assert_allclose(rates, sums.claims / sums.exposure, atol=5e-5)


@pytest.mark.parametrize("flags", ["", "--stream"])
def test_a_binomial_model_gives_probabilities_and_no_tariff(run, book, flags):
    Path("s.toml").write_text(EVENTS + TWO + 'link = "probit"\nbase = "first"')
    assert "there is no tariff" in run(f"fit --spec s.toml --out out {flags}").stdout
    family = sm.families.Binomial(sm.families.links.Probit())
    theirs = smf.glm("had ~ region + fuel", book, family=family).fit(tol=1e-13)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "classes.csv",
        "coefficients.csv",
    ]
    classes, table = pd.read_csv("out/classes.csv"), pd.read_csv("out/coefficients.csv")
    assert_allclose(classes["probability"], theirs.predict(classes), rtol=1e-6)
    assert_allclose(table["coefficient"][table["coefficient"] != 0], theirs.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("spec", "error"),
    [
        (COUNTS + "challengers.x = {}", "In challengers.x: Say how it differs"),
        (COUNTS + "challengers.x.factor = []", "no key challengers.x.factor. Did you mean"),
        (COUNTS + "challengers.x.levels = ['no']", "In challengers.x: "),
        (COUNTS + "challengers.x.theta = 2", "In challengers.x: theta needs family"),
        (COUNTS + "challengers.x.severity.factors = []", "need the number and the size"),
        (COUNTS + "challengers.x = { tariff = 'a.json', reduce = true }", "judged as it is"),
        (COUNTS + "challengers.'(this model)'.factors = []", "Choose another"),
        (COUNTS + "challengers.x.levels = ['policy']", "In challengers.x: Column 'policy'"),
        (COUNTS + "cross_validation.folds = 1", "In cross_validation: folds must be"),
        (COUNTS + "cross_validation = {}\nstream = true", "rows in memory"),
        (COUNTS + "two_groups.fuel = ['diesel']", "takes two levels or two lists"),
        (COUNTS + "two_groups.fuel = ['diesel', 'gas']", "has the level 'gas'. Choose from"),
        (COUNTS + "two_groups.fuel = ['diesel', ['diesel']]", "'diesel' is in both groups"),
        (COUNTS + "link = 'probit'", 'link needs family = "binomial"'),
        (EVENTS + "amount = 'amount'", "no tariff to multiply"),
        (EVENTS + "adjust.round = 2", "no tariff to adjust"),
    ],
)
def test_a_faulty_check_is_refused_with_its_key(fit, spec, error):
    fit(TWO + spec, error=error)
    assert not Path("out").exists()


def test_the_spec_of_the_manual_runs_and_the_report_rebuilds_it(fit):
    shutil.copytree(ROOT / "data", "data")
    Tariff(300).save("today.json")
    (spec,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/checks.md").read_text("utf-8"), re.S)
    result = fit(spec.replace("with colour", "<b>$x$"))
    assert next(iter(deviances(result, "frequency"))) == "(this model)"
    page = Path("out/report.html").read_text("utf-8")
    assert "<b>" not in page
    rebuilt = html.unescape(re.findall(r"<pre>(.*?)</pre>", page, re.S)[-1])
    assert spec_of(rebuilt) == spec_of(spec.replace("with colour", "<b>$x$"))
