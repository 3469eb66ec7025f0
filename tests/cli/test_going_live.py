from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from tariff import Bands, Tariff

BOOK = "id;Zone;age;years\n007;1.10;20;1\n008;1.10;40;0,5\n009;b;40;2\n"
SPEC = """policies = "p.csv"
exposure = "exposure"
factors = ["region", "fuel"]
bands.driver_age = [18, 25, 70]
"""
BOTH = 'claims = "claims"\namount = "amount"\n'


@pytest.fixture
def compare(run):
    Path("p.csv").write_text(BOOK)
    Tariff(100, {"zone": {"1.10": 1, "b": 2}}).save("old.json")
    Tariff(100, {"ZONE": {"1.10": 1, "b": 1}, Bands("age", [18, 25]): [1.5, 1.04]}).save("new.json")
    return lambda flags, error=None: run(f"compare old.json new.json p.csv {flags}", error=error)


@pytest.fixture
def fit(run, motor):
    motor[:4000].to_csv("p.csv", index=False)

    def fit(more, error=None):
        Path("s.toml").write_text(SPEC + more)
        return run("fit --spec s.toml --out out", error=error)

    return fit


def test_compare_prints_and_writes_what_a_limit_does(compare):
    printed = compare("--exposure YEARS --max-change -5%,10% --out c.csv").stdout
    facts = {line[:17].strip(): line[17:].strip() for line in printed.splitlines()}
    assert facts["Old premium"] == "550"
    assert facts["New premium"] == "410 (-25.45%)"
    assert facts["Cost of the limit"] == "-132 (a gain)"
    assert printed.lower().count("zone") == 1
    written = pd.read_csv("c.csv", dtype={"id": str})
    assert written["id"].tolist() == ["007", "008", "009"]
    assert_allclose(written["limited_premium"], [110, 52, 380])
    assert "one unit of exposure" in compare("").stdout


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        *(
            (f"--max-change {text}", "Write --max-change as")
            for text in ("10", "0,1", "5%,10%", "x", ",")
        ),
        ("--exposure yeras", "Did you mean 'years'"),
        ("--exposure zone", "(line 4)"),
        ("--out p.csv", "is an input"),
        ("--out c.xlsx", "c.csv"),
    ],
)
def test_compare_refuses_bad_flags(compare, flags, error):
    compare(flags, error)
    assert Path("p.csv").read_text() == BOOK


def test_compare_says_which_tariff_lacks_a_level(compare):
    Path("p.csv").write_text(BOOK + "010;b;17;1\n")
    assert "(line 5)" in compare("--out c.csv", "Under the new tariff").stderr
    assert not Path("c.csv").exists()
    assert "base level" in compare("--unseen base").stderr


@pytest.mark.parametrize(
    ("outcomes", "measure", "column"),
    [
        ('claims = "claims"\n', "frequency", "frequency"),
        (BOTH, "pure_premium", "pure_premium"),
        (BOTH + 'principle = "tvar:0.9"\n', "premium", "tariff_premium"),
    ],
)
def test_every_file_shows_the_adjusted_tariff(fit, outcomes, measure, column):
    fit(
        f"{outcomes}[adjust]\nfloor = 0.95\ncap.DRIVER_AGE = 1.25\nround = 2\n"
        "override.Region.capital = 1.111\nrebalance = 1e6"
    )
    tariff, rows = Tariff.load(f"out/{measure}.json"), pd.read_csv("p.csv")
    values = tariff.relativities.set_index("level")["relativity"]
    assert (values["capital"], values["[18, 25)"], values.min()) == (1.111, 1.25, 0.95)
    assert all(round(value, 2) == value for value in values.drop("capital"))
    assert tariff.predict(rows) @ rows["exposure"] == approx(1e6, rel=1e-12)
    table, classes = pd.read_csv("out/relativities.csv"), pd.read_csv("out/classes.csv")
    assert_allclose(table["relativity"], [tariff.base_rate, *values], rtol=1e-14)
    for name in ("relativities.csv", "tariff.xlsx"):
        assert_allclose(Tariff.read(f"out/{name}").predict(rows), tariff.predict(rows), rtol=1e-12)
    assert_allclose(classes[column], tariff.predict(classes), rtol=1e-12)


def test_a_capped_spline_is_the_same_in_every_file(fit):
    fit(BOTH + "terms.policy.df = 5\nadjust.cap.policy = 1.01")
    rows, tariff = pd.read_csv("p.csv"), Tariff.load("out/pure_premium.json")
    assert tariff.relativities.query("factor == 'policy'")["relativity"].max() == 1.01
    for name in ("relativities.csv", "tariff.xlsx"):
        assert_allclose(Tariff.read(f"out/{name}").predict(rows), tariff.predict(rows), rtol=1e-12)


def test_a_spec_keeps_the_total_and_compares_with_the_tariff_in_use(fit):
    Tariff(0.1, {"colour": {"black": 1, "grey": 1}}).to_csv("today.csv")
    more = 'claims = "claims"\nadjust = { cap = 1.1, rebalance = true }\n'
    more += '[compare]\ncurrent = "today.csv"\nmax_change = 0.1\n'
    fit(more, error='unseen = "base" under [compare]')
    assert "Cost of the limit" in fit(more + 'unseen = "base"').stdout
    changes = pd.read_csv("out/changes.csv")
    assert changes["new_premium"].sum() == approx(changes["claims"].sum())
    assert_allclose(changes["limited_rate"], changes["new_rate"].clip(0.09, 0.11))


@pytest.mark.parametrize(
    ("more", "error"),
    [
        ("adjust.override.region.captial = 1", "In adjust.override: 'region' has no level"),
        ("adjust = { cap = 0.5, floor.fuel = 2 }", "below its floor"),
        ("adjust = { base_rate = 1, rebalance = true }", "Keep one"),
        ("adjust.rebalance = 0", "In adjust.rebalance"),
        ("adjust.round = 0.05", "a whole number"),
        ("compare.max_change = 0.1", "needs the tariff in use"),
        ("compare.current = 'out/frequency.json'", "is an input"),
    ],
)
def test_a_faulty_adjustment_writes_nothing(fit, more, error):
    fit(f'claims = "claims"\n{more}', error=error)
    assert not Path("out").exists()


def test_an_accent_matches_however_it_is_composed(compare):
    Tariff(100, {"zone": {"Zürich": 1}}).save("old.json")
    Tariff(100, {"zone": {"Zu\u0308rich": 1.5}}).save("new.json")
    for spelling in ("Zürich", "Zu\u0308rich"):
        Path("p.csv").write_text(f"id,zone\n1,{spelling}\n", "utf-8")
        assert "150 (+50.00%)" in compare("").stdout


def test_a_percentage_in_a_spec_is_told_how_to_write_it(fit):
    fit(BOTH + 'compare = { current = "t.json", max_change = "10%" }', error="15% as 0.15")


def test_charges_may_be_percentages_and_the_gross_premium_is_shown(run):
    Path("c.csv").write_text("zone,years,n,paid\na,100,10,8000\nb,300,60,48000\n")
    command = "fit c.csv --exposure years --claims n --amount paid --factors zone --out out "
    command += "--principle net --claim-dispersion 1 --per-policy 20 --tax 0.1 --commission "
    # (80 + 20) and (160 + 20), times 1.1 / 0.8
    shown = "220 on average for one unit of exposure, from 137.5 to 247.5"
    assert shown in " ".join(run(command + "20%").stdout.split())
    assert shown in Path("out/report.html").read_text("utf-8")
    run(command + "a-fifth", error="as 0.15 or 15%")
