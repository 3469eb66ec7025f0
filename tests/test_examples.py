"""The examples, and every Python block of the manual, run."""

import re
import runpy
import shutil
import sys

import pytest
from sklearn.metrics import mean_poisson_deviance

from tests.portfolios import ROOT, shared

pytestmark = pytest.mark.filterwarnings("ignore::tariff.errors.TariffWarning")
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("quick_start", "A year's premium"),
        ("next_year", "A year's premium in 2026"),
        ("four_fitters", "BaileySimon"),
        ("french_motor", "58,779,103"),
    ],
)
def test_an_example_runs(name, expected, monkeypatch, capsys):
    arguments = [str(shared("data"))] if name.startswith("french") else []
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_automatic_french_tariff_beats_bands_chosen_by_hand_as_the_manual_says(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["french_automatic", str(shared("data"))])
    names = runpy.run_path(str(ROOT / "examples" / "french_automatic.py"))
    test, rates = names["test"], list(names["rates"].values())
    usual, automatic = (
        mean_poisson_deviance(test["claims"], r * test["Exposure"]) for r in rates[:2]
    )
    assert automatic < usual
    page = (ROOT / "docs" / "reduction.md").read_text("utf-8")
    assert f"{usual:.5f}" in page and f"{automatic:.5f}" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(BLOCK.findall(page.read_text("utf-8"))), names)
    assert len(names) > 1
