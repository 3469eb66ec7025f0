"""`tariff quote` from every file that a tariff is written to."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.rating.tariffs import FULL, policies, rates


@pytest.mark.parametrize("stream", ["--stream", "--no-stream"])
@pytest.mark.parametrize(
    ("name", "write"), [("t.json", FULL.save), ("t.csv", FULL.to_csv), ("t.xlsx", FULL.to_excel)]
)
def test_every_kind_of_factor_is_quoted_from_every_kind_of_file(run, name, write, stream):
    write(name)
    policies().rename(columns=str.upper).to_csv("policies.csv", index=False)
    run(f"quote {name} policies.csv --out quotes.csv {stream}")
    assert_allclose(pd.read_csv("quotes.csv")["rate"], rates(policies()), rtol=1e-12)


def test_the_table_and_the_workbook_of_a_fit_quote_as_its_json(run, motor_file):
    run(
        f"fit {motor_file} --exposure exposure --claims claims --amount amount --out out "
        "--factors region,fuel --bands driver_age=18,25,50"
    )
    quotes = []
    for name in "pure_premium.json", "relativities.csv", "tariff.xlsx":
        run(f"quote out/{name} {motor_file} --out quotes.csv")
        quotes.append(pd.read_csv("quotes.csv")["rate"])
    assert_allclose(quotes[1:], [quotes[0]] * 2, rtol=1e-12)


def test_a_fault_in_the_tariff_is_named_by_its_line(run, motor_file):
    Path("t.csv").write_text("factor,level,relativity\nbase rate,,100\nfuel,diesel,-1\n")
    run(f"quote t.csv {motor_file}", error="line 3 of t.csv")
    run(f"quote {motor_file} t.csv", error="no column 'factor'")
