"""A file gives the same tariff, quotes and messages streamed as it does in memory."""

import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tariff import Tariff
from tariff.portfolio.engines import files

FLAGS = "--exposure EXPOSURE --factors region,zone,code,garaged,Veh.t --bands driver_age=18,30,60"
AMOUNTS = "--claims claims --amount amount"


@pytest.fixture
def rows(_motor):
    rows = _motor[:3000].copy()
    rows["zone"] = (rows["policy"] % 4).where(rows["policy"] % 7 > 0)
    rows["code"] = rows["policy"].mod(3).map({0: "01", 1: "1", 2: "NA"})
    rows["garaged"] = rows["policy"] % 5 == 0
    rows["Veh.t"] = rows["policy"] % 13 / 8 + 0.0625
    rows["region"] = rows["region"].replace({"coast": " coast ", "hills": '=O\'Hills "high", dry'})
    return rows


def save(rows, kind):
    name = {"folder": "book", "csv": "book [1].csv"}.get(kind, f"book.{kind}")
    if "csv" in kind:
        rows.assign(zone=rows["zone"].astype(object).fillna("NA")).to_csv(name, index=False)
    else:
        rows.to_parquet(name, partition_cols=["colour"] if kind == "folder" else None)
    return f"'{name}'"


def fit_both_ways(run, command):
    results = [run(f"{command} {way} --out out{way}") for way in ("--no-stream", "--stream")]
    expected, found = (
        pd.read_csv(f"out{way}/relativities.csv") for way in ("--no-stream", "--stream")
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    return [result.stderr for result in results]


@pytest.mark.parametrize("kind", ["csv", "csv.gz", "parquet", "folder"])
def test_streaming_changes_no_relativity_and_no_quote(run, rows, kind):
    name = save(rows, kind)
    fit_both_ways(run, f"fit {name} {FLAGS} --factors colour {AMOUNTS}")
    for way in ("--no-stream", "--stream"):
        run(f"quote out--stream/pure_premium.json {name} {way} --out quotes{way}.csv")
    expected, found = (pd.read_csv(f"quotes{way}.csv") for way in ("--no-stream", "--stream"))
    if kind == "folder":
        expected, found = (
            each.sort_values("policy", ignore_index=True) for each in (expected, found)
        )
    assert found["policy"].equals(expected["policy"])
    assert list(found.columns) == list(expected.columns)
    assert_allclose(found["rate"], expected["rate"], rtol=1e-12)
    assert "'=O'Hills \"high\", dry" in set(found["region"])


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_claims_file_joins_to_streamed_policies_with_the_same_reports(run, rows, kind):
    claims = rows.loc[rows.index.repeat(rows["claims"]), ["policy", "amount"]]
    claims.iloc[[0, 1, 2], 0] = [99999, 7, 8]
    claims.to_csv("claims.csv", index=False)
    rows.loc[2999, "policy"] = 7
    command = f"fit {save(rows, kind)} {FLAGS} {AMOUNTS} --claims-file claims.csv --key policy"
    errors = [
        run(f"{command} {way} --out o", error="repeated").stderr
        for way in ("--no-stream", "--stream")
    ]
    assert errors[0] == errors[1]
    expected, found = fit_both_ways(run, f"{command} --drop-invalid")
    assert found == expected
    assert "differs from the number of rows" in found


def test_a_bad_row_is_named_by_its_line_while_that_is_known(run, rows):
    rows.loc[2500, "exposure"] = -1
    rows.to_csv("p.csv", index=False)
    command = f"fit p.csv {FLAGS} {AMOUNTS} --stream --out out"
    run(command, error="(line 2502)")
    Path("p.csv").write_text(Path("p.csv").read_text().replace("\n2000,", "\n\n2000,"))
    run(command, error="(row 2501)")


def test_a_totals_row_is_not_rated(run, rows):
    foot = rows[["exposure", "claims", "amount"]].sum().to_frame().T.assign(region="Total")
    name = save(pd.concat([rows, foot]), "csv")
    assert all(
        "totals" in text.lower() for text in fit_both_ways(run, f"fit {name} {FLAGS} {AMOUNTS}")
    )


def test_a_broken_file_ends_with_its_cause(run, rows):
    pd.concat([rows] * 20).to_csv("p.csv", index=False)
    Path("p.csv").write_text(Path("p.csv").read_text() + "1,2\n")
    run(f"fit p.csv {FLAGS} {AMOUNTS} --stream --out out", error="60002")
    rows.to_csv("p.csv", index=False, sep=";", decimal=",")
    run(f"fit p.csv {FLAGS} {AMOUNTS} --stream --out out", error="--no-stream")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_large_file_is_streamed_and_a_missing_duckdb_is_named(run, rows, kind, monkeypatch):
    name = save(rows, kind)
    Tariff(1).save("t.json")
    monkeypatch.setitem(sys.modules, "duckdb", None)
    run(f"quote t.json {name}")
    monkeypatch.setattr(files, "_LARGE_TEXT", 1000)
    monkeypatch.setattr(files, "_LARGE_PARQUET", 1000)
    run(f"quote t.json {name}", error="pip install duckdb")


@pytest.mark.parametrize(
    ("amounts", "error"),
    [(["1.234", "750"], "'1.234' (line 502)"), (["1.234", "2.000,5"], "--no-stream")],
)
def test_a_thousand_below_a_head_of_whole_numbers_is_not_read_as_a_fraction(run, amounts, error):
    rows = ["a;1;0;0"] * 500 + [f"a;1;1;{amount}" for amount in amounts]
    Path("p.csv").write_text("\n".join(["zone;exposure;claims;amount", *rows]))
    command = f"fit p.csv --exposure exposure --factors zone {AMOUNTS} --stream --out out"
    run(f"{command} --drop-invalid", error=error)


def test_an_ordered_category_keeps_its_order_when_streamed(run, rows):
    order = ["low", "medium", "high"]
    rows["mileage"] = pd.Categorical(rows["mileage"], order, ordered=True)
    fit_both_ways(
        run, f"fit {save(rows, 'parquet')} --exposure exposure --factors mileage {AMOUNTS}"
    )
    assert pd.read_csv("out--stream/relativities.csv")["level"][1:].tolist() == order
