from datetime import date
from pathlib import Path

import pytest

from tariff import Tariff

POLICIES = """policy,zone,from,to,left,n,cost
1,a,01.01.2021,31.12.2021,,1,100
1,a,01.01.2022,31.12.2022,14.03.2022,2,300
2,b,01.07.2023,30.06.2024,,1,500
3,b,01.01.2021,31.12.2021,,0,0
"""
MORE = "5,b,01.01.2021,31.12.2021,,1,50\n"
FIT = "fit p.csv --factors zone --out out --start FROM --end to"


@pytest.mark.parametrize(
    ("flags", "years"),
    [
        ("", [2, 2]),
        ("--cancelled left --key policy", [1.2, 2]),
        ("--last-day excluded", [728 / 365, 365 / 366 + 364 / 365]),
        ("--until 2023-12-31", [2, 1 + 184 / 366]),
        ("--until 2024-12-31", [2, 2]),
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
        ("", "--occurred from", "--occurred needs --until and --claims-file"),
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


def test_dated_claims_stop_where_the_exposure_does(run):
    Path("p.csv").write_text(POLICIES.replace("1,a,01.01.2022", "4,a,01.01.2022"))
    Path("c.csv").write_text("policy,day\n1,15.06.2021\n2,31.12.2023\n2,01.01.2024\n")
    flags = f"{FIT} --claims-file c.csv --key policy --until 2023-12-31 --occurred day"
    warned = run(flags).stderr
    assert "Left out 1 claim after 2023-12-31" in warned
    assert "goes on after" not in warned
    rates = Tariff.load("out/frequency.json").predict({"zone": ["a", "b"]})
    assert rates == pytest.approx([1 / 2, 1 / (1 + 184 / 366)])
    Path("c.csv").write_text("policy,day\n1,15.06.2021\n2,\n")
    run(flags, "In c.csv: 1 row has no 'day' (line 3)")


@pytest.mark.parametrize(
    "claims", ["--claims n", "--amount cost", "--claims-file c.csv --key policy"]
)
def test_undated_claims_never_outlast_the_exposure_in_silence(run, claims):
    Path("p.csv").write_text(POLICIES.replace("1,a,01.01.2022", "4,a,01.01.2022") + MORE)
    Path("c.csv").write_text("policy,paid\n1,100\n4,300\n2,500\n")
    assert "after 2024-06-29 (line 4)" in run(f"{FIT} {claims} --until 2024-06-29").stderr
    assert "goes on after" not in run(f"{FIT} {claims} --until 2024-06-30").stderr
    run(f"{FIT} {claims} --until 2023-06-30 --drop-invalid", "starts after 2023-06-30 (line 4)")


def test_cover_that_is_still_to_come_is_pointed_out(run):
    year = date.today().year
    Path("p.csv").write_text(POLICIES + f"5,a,01.01.{year},31.12.{year + 1},,0,0")
    assert "cover after today (line 6)" in run(f"{FIT} --claims n").stderr
    assert "after today" not in run(f"{FIT} --claims n --until {year - 1}-12-31").stderr
