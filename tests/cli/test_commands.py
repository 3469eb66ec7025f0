import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from tariff import Tariff, price
from tariff.premium import TVaR
from tests.portfolios import portfolio, shared

MOTOR = (
    "--exposure exposure --claims claims --amount amount --factors region,fuel,mileage "
    "--bands driver_age=18,25,35,50,70"
)
FRENCH = (
    "fit {0}/freMTPL2freq.csv.gz --exposure Exposure --claims-file {0}/freMTPL2sev.csv --key IDpol "
    "--amount ClaimAmount --factors Area,VehBrand,VehGas,Region --bands VehPower=4,5,6,7,8,9 "
    "--bands VehAge=0,1,11 --bands DrivAge=18,21,26,31,41,51,71 "
    "--bands BonusMalus=50,51,60,70,80,90,100,120 --principle tvar:0.99 --out out "
)
SMALL = "zone,years,n,paid\n01,10,2,200\n1,20,3,450\nNA,30,4,360\n01,15,1,90\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_fit_and_quote_give_what_the_library_gives(run, motor, motor_file, motor_model):
    printed = run(f"fit {motor_file} {MOTOR} --principle tvar:0.99 --out out").stdout
    for expected in ("capital", "[70, inf)", "all five axioms are proven", "Loaded premium"):
        assert expected in printed
    loaded = price(motor_model, TVaR(0.99)).tariff
    expected = {"frequency": motor_model.frequency_, "severity": motor_model.severity_}
    for name, source in (expected | {"pure_premium": motor_model, "premium": loaded}).items():
        assert_allclose(Tariff.load(f"out/{name}.json").predict(motor), source.predict(motor))
    assert len(pd.read_csv("out/classes.csv")) == 180
    assert pd.read_csv("out/relativities.csv")["relativity"][0] == approx(loaded.base_rate)

    run(f"quote out/premium.json {motor_file} --out quotes.csv")
    quotes = pd.read_csv("quotes.csv")
    pd.testing.assert_frame_equal(quotes.drop(columns="rate"), motor)
    assert_allclose(quotes["rate"], loaded.predict(motor))


def test_a_reduction_says_what_it_dropped_and_why(run, motor_file):
    printed = run(f"fit {motor_file} {MOTOR} --factors colour --reduce --out out").stdout
    assert "colour" in printed
    assert "dropped: p above 0.05" in printed
    assert Tariff.load("out/severity.json").factors == ["region", "driver_age"]


@pytest.mark.parametrize(
    ("flags", "tariffs"),
    [
        ("--claims n", ["frequency"]),
        ("--amount paid", ["pure_premium"]),
        ("--claims N --amount PAID", ["frequency", "pure_premium", "severity"]),
    ],
)
def test_only_the_tariffs_that_the_input_allows_are_written(run, flags, tariffs):
    Path("p.csv").write_text(SMALL)
    run(f"fit p.csv --exposure years --factors Zone {flags} --out out")
    assert sorted(path.stem for path in Path("out").glob("*.json")) == tariffs


def test_codes_survive_from_the_fit_to_the_quote(run):
    Path("p.csv").write_text(SMALL + "1.10,10,5,5\n1.1,10,1,5\n")
    run("fit p.csv --exposure years --factors zone --claims n --out out")
    for level, rate in [
        ("01", 3 / 25),
        ("1", 3 / 20),
        ("1.0", 3 / 20),
        ("NA", 4 / 30),
        ("1.10", 0.5),
    ]:
        Path("q.csv").write_text(f"id,zone\n007,{level}\n")
        quoted = pd.read_csv(
            io.StringIO(run("quote out/frequency.json q.csv").stdout), dtype=str, na_filter=False
        )
        assert quoted.iloc[0, :2].tolist() == ["007", level]
        assert float(quoted["rate"][0]) == approx(rate)
    Path("q.csv").write_text("zone\n1\nnew\n")
    run("quote out/frequency.json q.csv --out r.csv", error="(line 3)")
    assert not Path("r.csv").exists()
    assert "base level" in run("quote out/frequency.json q.csv --unseen base").stderr


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--claims nn", "Did you mean 'n'?"),
        ("--claims n --bands zone=x", "COL=EDGE"),
        ("--claims n --bands years=3,1", "rising order"),
        ("--claims n --method glim", "--method must be"),
        ("--claims n --principle tvar:0.9", "number and the size"),
        ("--claims n --amount paid --principle tvar", "tvar:LEVEL"),
        ("--claims n --amount paid --principle tvar:99", "below 1"),
        ("--claims n --amount paid --principle tavr:0.9", "Did you mean"),
        ("--claims n --amount paid --principle exponential:9", "does not exist"),
        ("--claims n --amount paid --principle var:0.9 --require-coherent", "not coherent"),
        ("--claims-file none.csv --key zone", "none.csv"),
        ("--claims-file p.csv", "--key"),
        ("", "--claims"),
    ],
)
def test_bad_input_ends_cleanly_and_leaves_the_folder_as_it_was(run, flags, error):
    Path("p.csv").write_text(SMALL)
    run("fit p.csv --exposure years --factors zone --claims n --out out")
    before = contents("out")
    for folder in ("out", "new/out"):
        run(f"fit p.csv --exposure years --factors zone {flags} --out {folder}", error=error)
    assert contents("out") == before
    assert sorted(path.name for path in Path().iterdir()) == ["out", "p.csv"]


def test_an_invalid_row_is_named_by_its_line_and_the_remedy_by_its_flag(run):
    Path("p.csv").write_text("Motor book\n\n" + SMALL + "1,0,1,50\n")
    command = "fit p.csv --exposure years --factors zone --claims n --out out"
    assert "--drop-invalid" in run(command, error="zero 'years' (line 8)").stderr
    assert "Left out 1 invalid row" in run(f"{command} --drop-invalid").stderr


def test_a_file_that_cannot_be_replaced_leaves_all_others_as_they_were(run, monkeypatch):
    Path("p.csv").write_text(SMALL)
    run("fit p.csv --exposure years --factors zone --claims n --out out")
    before, replace = contents("out"), Path.replace

    def locked(source, target):
        if source == Path("out/classes.csv"):
            raise PermissionError(13, "Permission denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    run("fit p.csv --exposure paid --factors zone --claims n --out out", error="Permission denied")
    assert contents("out") == before


def test_a_result_never_replaces_an_input_and_an_earlier_one_is_pointed_out(run):
    Path("classes.csv").write_text(SMALL)
    command = "fit classes.csv --exposure years --factors zone"
    run(f"{command} --claims n --out .", error="is an input")
    run(f"{command} --claims n --out out")
    assert "still holds frequency.json" in run(f"{command} --amount paid --out out").stderr


@pytest.mark.xdist_group("coherence")
def test_coherence_shows_all_principles_or_explains_one(run):
    axioms, others = run("coherence").stdout.split("Further properties")
    verdicts = {line.split()[0]: line.split()[-1] for line in axioms.splitlines() if line}
    assert "var:0.99 no yes yes no no yes no no yes no no yes" in " ".join(others.split())
    assert (verdicts["net"], verdicts["tvar:0.99"], verdicts["var:0.99"]) == ("yes", "yes", "no")
    explained = run("coherence var:0.999").stdout
    assert "X + Y costs" in explained
    assert "Counterexample to stop-loss order" in explained


def test_help_needs_none_of_the_numerical_libraries():
    code = (
        "import sys, tariff.cli; print(sorted({'numpy', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_french_tariff_has_its_known_totals_and_reports_the_datas_faults(run):
    result = run(FRENCH.format(shared("data")) + "--claims ClaimNb")
    classes = pd.read_csv("out/classes.csv")
    assert classes["exposure"] @ classes["pure_premium"] == approx(58_779_103, rel=1e-6)
    assert classes["exposure"] @ classes["premium"] == approx(64.30e6, abs=5e3)
    for fault in (
        "9,117 policies",
        "1,224 exposures",
        "4,075,400.56 is 7%",
        "vary far more",
        "-1.89%",
    ):
        assert fault in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--reduce", None),
        ("--method bailey-jung", None),
        ("--method bailey-simon", "thin classes"),
        ("--method log-linear", "are empty"),
    ],
)
def test_the_french_classes_suit_some_methods_and_are_too_thin_for_others(run, flags, error):
    run(FRENCH.format(shared("data")) + flags, error=error)
    assert Path("out/premium.json").exists() == (error is None)


@pytest.mark.parametrize("method", ["bailey-simon", "bailey-jung", "log-linear"])
def test_the_classical_methods_run_on_the_canadian_table(run, method):
    table = shared("data/canada_1960.csv")
    command = f"fit {table} --exposure Insured --amount Cost --factors Merit,Class"
    run(f"{command} --method {method} --out out")
    expected = portfolio("canada_1960").reference[method.replace("-", "_")]["base_rate"]
    assert json.loads(Path("out/pure_premium.json").read_text())["base_rate"] == approx(
        expected, rel=1e-6
    )
    run(f"{command} --method {method} --claims Claims --reduce --principle tvar:0.99 --out loaded")
