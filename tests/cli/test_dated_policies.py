from pathlib import Path

import pytest

from tariff import Tariff

POLICIES = """policy,zone,from,to,left,n,cost
1,a,01.01.2021,31.12.2021,,1,100
1,a,01.01.2022,31.12.2022,14.03.2022,2,300
2,b,01.07.2023,30.06.2024,,1,500
3,b,01.01.2021,31.12.2021,,0,0
"""
FIT = "fit p.csv --factors zone --out out --start FROM --end to"


@pytest.mark.parametrize(
    ("flags", "years"),
    [
        ("", [2, 2]),
        ("--cancelled left --key policy", [1.2, 2]),
        ("--last-day excluded", [728 / 365, 365 / 366 + 364 / 365]),
        ("--until 2023-12-31", [2, 1 + 184 / 366]),
    ],
)
def test_the_frequency_is_claims_over_the_years_between_the_dates(run, flags, years):
    Path("p.csv").write_text(POLICIES)
    run(f"{FIT} --claims n --amount cost {flags}")
    rates = Tariff.load("out/frequency.json").predict({"zone": ["a", "b"]})
    assert rates == pytest.approx([3 / years[0], 1 / years[1]])


def test_dated_policies_take_a_claims_file(run):
    Path("p.csv").write_text(POLICIES.replace("1,a,01.01.2022", "4,a,01.01.2022"))
    Path("c.csv").write_text("policy,paid\n1,100\n4,300\n4,200\n2,500\n")
    run(f"{FIT} --claims-file c.csv --key policy --amount paid")
    rates = Tariff.load("out/pure_premium.json").predict({"zone": ["a", "b"]})
    assert rates == pytest.approx([300, 250])


@pytest.mark.parametrize(
    ("row", "flags", "error"),
    [
        ("5,a,01.05.2021,30.04.2021,,0,0", "", "'to' before 'from' (line 6)"),
        ("3,b,01.06.2021,31.05.2022,,0,0", "--key policy", "same 'policy' (lines 5 and 6)"),
        ("5,a,01.05.2021,,,0,0", "", "--until YYYY-MM-DD"),
        ("", "--exposure n", "or else the dates"),
        ("", "--last-day maybe", "--last-day must be"),
    ],
)
def test_bad_dates_are_named_by_line(run, row, flags, error):
    Path("p.csv").write_text(POLICIES + row)
    run(f"{FIT} --claims n {flags}", error)
    assert not Path("out").exists()


def test_a_spec_takes_the_dates_too(run):
    Path("p.csv").write_text(POLICIES)
    Path("s.toml").write_text(
        'policies = "p.csv"\nfactors = ["zone"]\nclaims = "n"\n'
        'start = "from"\nend = "to"\ncancelled = "left"\nuntil = 2023-12-31\n'
    )
    run("fit --spec s.toml --out out")
    rates = Tariff.load("out/frequency.json").predict({"zone": ["a", "b"]})
    assert rates == pytest.approx([3 / 1.2, 1 / (1 + 184 / 366)])
