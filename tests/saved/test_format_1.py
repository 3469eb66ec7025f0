"""Files of format version 1, with every kind of term. Every later release must open them.

Never write these files again: a new format gets a folder of its own, and these a migration. The
expected rates were worked out from the formulas, without the tariff.
"""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from tariff import Tariff
from tariff.cli.app import app
from tariff.premium import GrossPremium

FOLDER = Path(__file__).with_name("format_1")
ROWS = pd.read_csv(FOLDER / "expected.csv", dtype={"zone": str})


@pytest.mark.parametrize(
    ("open_", "name"),
    [(Tariff.load, "tariff.json"), (Tariff.read, "tariff.csv"), (Tariff.read, "tariff.xlsx")],
)
def test_a_saved_tariff_quotes_its_rates(open_, name):
    assert_allclose(open_(FOLDER / name).predict(ROWS), ROWS["rate"], rtol=1e-12)


def test_a_saved_gross_premium_quotes_its_premiums():
    gross = GrossPremium.load(FOLDER / "gross_premium.json")
    assert_allclose(gross.predict(ROWS, exposure="years"), ROWS["gross"], rtol=1e-12)


def test_a_saved_spec_builds_its_tariff(tmp_path):
    flags = ["fit", "--spec", str(FOLDER / "spec.toml"), "--out", str(tmp_path)]
    assert CliRunner().invoke(app, flags).exit_code == 0
    table = Tariff.load(tmp_path / "frequency.json").relativities.set_index("level")["relativity"]
    assert table[["diesel", "[18, 25)", "plains", "hills"]].tolist() == [1, 1.8, 1, 1]
    assert table.equals(table.round(2))
