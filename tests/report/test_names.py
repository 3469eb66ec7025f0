"""A name stays text in plots, HTML and the terminal."""

import io

import matplotlib
import pytest
from rich.cells import cell_len

from tariff import report, validation
from tests.report.reading import NAMES, Html, svg_texts

SPELLED, LONG = r"two\nlines\x1b[0m", "a name that is much longer than 31 letters"


@pytest.mark.filterwarnings("ignore:Glyph")
def test_in_ticks_titles_and_legends(named_model, named_rows):
    fitters = report.plot_fitters({"_no$a$": named_model, "<b>&": named_model})
    one_way = report.plot_one_way(validation.one_way(named_rows, "claims", by="<i>$y$"))
    for ax, own in (
        (fitters, {"_no$a$", "<b>&", "Relativities of <i>$y$"}),
        (one_way, {"Observed rate by <i>$y$"}),
    ):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(file := io.BytesIO(), format="svg")
        assert {*NAMES, SPELLED, *own} <= set(svg_texts(file.getvalue()))


def test_in_the_report(named_model, named_rows):
    texts = {"title": "<b>", "source": "<b>", "spec": "</pre><b>", "notes": ["<b>"]}
    page = Html(report.Report(named_model, holdout=named_rows, **texts).to_html())
    assert "b" not in dict(page.tags)
    assert {*NAMES, SPELLED, LONG, "<i>$y$"} <= {row[0] for row in page.rows}
    assert {*NAMES, "<i>$y$"} <= set(page.drawn_texts)


def test_in_a_notebook(named_model):
    for shown in (named_model, named_model.tariff_):
        page = Html(shown._repr_html_())
        assert {*NAMES, LONG} <= {row[1] for row in page.rows}
        assert "mathjax_ignore" in page.tags[0][1]["class"]


def test_in_a_summary_whose_columns_stay_aligned(named_model):
    lines = named_model.summary().split("\n\n")[2].splitlines()
    assert all(any(f" {name} " in line for line in lines) for name in [*NAMES, SPELLED])
    assert len(set(map(cell_len, lines))) == 1
