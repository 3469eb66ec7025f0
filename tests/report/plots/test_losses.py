import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

from tariff import DataError
from tariff.losses import fit_counts, fit_severity
from tariff.report.plots import losses as plots

LAW = stats.lomax(3, scale=1000)
X = LAW.ppf((np.arange(400) + 0.5) / 400)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_data()


def test_the_qq_and_pp_plots_set_the_claims_against_the_fitted_law(ax):
    fit, levels = fit_severity(X, "lomax"), (np.arange(400) + 0.5) / 400
    fitted, observed = line(plots.plot_qq(fit, ax=ax), "lomax")
    assert (fitted, observed) == (approx(fit.distribution.ppf(levels)), approx(X))
    fitted, observed = line(plots.plot_pp([fit], ax=Figure().add_subplot()), "lomax")
    assert (fitted, observed) == (approx(fit.distribution.cdf(X)), approx(levels))


def test_the_log_log_plot_allows_for_each_claims_deductible_and_limit(ax):
    x = LAW.rvs(20_000, random_state=1)
    deductible, limit = np.resize([100, 600], len(x)), np.resize([900, 2000, np.inf], len(x))
    seen = x > deductible
    fit = fit_severity(x[seen], "lomax", deductible=deductible[seen], limit=limit[seen])
    plots.plot_log_log(x[seen], fit, ax=ax)
    for amounts, shares in (line(ax, "observed"), line(ax, "lomax")):
        assert shares == approx(LAW.sf(amounts) / LAW.sf(100), abs=0.015)


def test_the_mean_excess_plot_names_a_law_that_has_no_mean(ax):
    plots.plot_mean_excess(X, fit_severity(X, "pareto"), ax=ax)
    thresholds, excess = line(ax, "observed")
    assert excess[100] == approx(X[101:].mean() - thresholds[100])
    assert [text.get_text() for text in ax.get_legend().texts] == ["observed", "pareto (no mean)"]


def test_the_hill_plot_leaves_out_ties_at_the_top(ax):
    k, index = plots.plot_hill([1, 2, 4, 8, 8], ax=ax).lines[0].get_data()
    assert (k[0], index[0]) == (2, approx(1 / np.log(2)))


def test_the_loss_size_index_names_the_share_of_the_largest_fifth(ax):
    plots.plot_loss_size_index([1, 1, 1, 1, 16], ax=ax)
    assert ax.get_legend().texts[0].get_text() == "the largest 20% cost 80%"


def test_the_ratios_of_a_fitted_poisson_are_level(ax):
    table = {0: 100, 1: 50, 2: 20, 3: 5}
    plots.plot_count_ratios(table, fit_counts(table, "poisson"), ax=ax)
    assert line(ax, "poisson")[1] == approx([0.6] * 3)


def test_a_plot_of_a_fit_refuses_anything_else(ax):
    with pytest.raises(DataError, match="result of fit_severity"):
        plots.plot_qq(LAW, ax=ax)
