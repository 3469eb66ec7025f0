import re
from pathlib import Path

import pandas as pd
import pytest

from tariff import Tariff
from tests.report.reading import NAMES, Html

FIT = "fit motor.csv --exposure exposure --claims claims --factors fuel --out out"


@pytest.fixture
def page(run, motor):
    motor.to_csv("motor.csv", index=False)

    def page(flags=""):
        run(f"{FIT} {flags}")
        return Html(Path("out/report.html").read_text("utf-8"))

    return page


def test_the_hold_out_test_takes_no_rows_from_the_tariff(page):
    assert "fitted again on 28,000 rows" in page().text
    tested = Tariff.load("out/frequency.json")
    assert "holdout" not in page("--holdout 0").sections
    assert Tariff.load("out/frequency.json") == tested


def test_the_hold_out_counts_only_the_rows_that_it_uses(page, motor):
    pd.concat([motor, motor[:900].assign(exposure=0, claims=0)]).to_csv("motor.csv", index=False)
    counts = re.search(r"again on ([\d,]+) rows, and judged on the other ([\d,]+),", page().text)
    assert sum(int(each.replace(",", "")) for each in counts.groups()) == len(motor)


def test_whole_groups_are_held_out(page, motor):
    motor.assign(customer=motor.index // 5000).to_csv("motor.csv", index=False)
    assert (
        "other 10,000, drawn at random by customer"
        in page("--holdout 0.3 --holdout-group CUSTOMER").text
    )


def test_a_test_that_cannot_run_is_explained_or_if_asked_for_refused(page, run, motor):
    assert "--no-stream" in page("--stream").text
    run(f"{FIT} --stream --holdout 0.2", error="--no-stream")
    run(f"{FIT} --holdout 20", error="--holdout must be a share")
    motor[:2000].to_csv("motor.csv", index=False)
    assert "fewer than 5,000 rows" in page().text
    assert "fitted again on 1,000 rows" in page("--holdout 0.5").text


def test_names_stay_text_in_the_terminal(run):
    names = [*NAMES, ":smile:", "two\nlines\x1b[0m"]
    pd.DataFrame({"fuel": names, "claims": 5, "exposure": 9}).to_csv("motor.csv", index=False)
    printed = run(FIT).stdout
    assert all(f" {name} " in printed for name in [*names[:-1], r"two\nlines\x1b[0m"])


def test_the_spec_in_the_report_rebuilds_the_tariff(page, run):
    text = page("--bands driver_age=18,30,50 --holdout 0").text
    Path("again.toml").write_text(text[text.index("rebuilds the tariff.") + 20 :], "utf-8")
    run("fit --spec again.toml --out again")
    assert Tariff.load("again/frequency.json") == Tariff.load("out/frequency.json")
    assert "holdout" not in Html(Path("again/report.html").read_text("utf-8")).sections


def test_adjustments_and_the_change_from_today_are_reported(page):
    Tariff(0.1).save("today.json")
    Path("live.toml").write_text(
        '[adjust]\noverride = { fuel = { diesel = 1.5 } }\n[compare]\ncurrent = "today.json"'
    )
    shown = page("--spec live.toml")
    row = dict(zip(shown.row("level"), shown.row("diesel"), strict=True))
    assert (row["relativity"], row["note"]) == ("1.5000", "adjusted")
    assert float(row["lower"]) < float(row["unadjusted"]) < float(row["upper"]) < 1.5
    assert shown.row("Policies")[1].startswith("35,000")
