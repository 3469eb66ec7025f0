import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_tweedie_deviance
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from data.simulate import AGE, FREQUENCY
from tariff import (
    BaileyJung,
    BinomialGLM,
    DataError,
    FrequencySeverity,
    GammaGLM,
    PoissonGLM,
    TweedieGLM,
)
from tariff.errors import DataWarning
from tariff.validation import (
    actual_vs_expected,
    cross_validate_deviance,
    deviance_scorer,
    hold_out,
    one_way,
)

FUEL = {"fuel": PoissonGLM(["fuel"])}


@pytest.fixture
def book(motor):
    return motor[:6000].assign(year=np.repeat([2021, 2019, 2020], [1000, 2000, 3000]))


@pytest.mark.parametrize("past_only", [False, True])
def test_folds_by_year_agree_with_statsmodels(book, past_only):
    design = pd.get_dummies(book[["fuel", "region"]], drop_first=True).assign(one=1) * 1.0
    rates, expected = pd.Series(np.nan, book.index), {}
    for year in [2019, 2020, 2021][past_only:]:
        held, used = book.year == year, book.year < year if past_only else book.year != year
        years = book.exposure[used].to_numpy()
        model = sm.GLM(book.claims[used], design[used], sm.families.Poisson(), exposure=years)
        fit = model.fit(tol=1e-12)
        rates[held], rows = np.exp(design[held] @ fit.params), book[held]
        expected[str(year)] = mean_poisson_deviance(
            rows.claims / rows.exposure, rates[held], sample_weight=rows.exposure
        )
    models = {"m": PoissonGLM(["fuel", "region"])}
    result = cross_validate_deviance(
        models, book, "claims", exposure="exposure", year="year", past_only=past_only
    )
    assert result.folds["m"].to_dict() == pytest.approx(expected, rel=1e-8)
    rows = book[rates.notna()]
    pooled = mean_poisson_deviance(
        rows.claims / rows.exposure, rates.dropna(), sample_weight=rows.exposure
    )
    assert result.table.loc["m", "deviance"] == pytest.approx(pooled, rel=1e-8)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_probabilities_are_judged_by_the_binomial_deviance(book, link):
    book = book.assign(had=book["claims"].clip(upper=1))
    model, expected = BinomialGLM(["fuel"], link=link), {}
    for year, held in book.groupby("year"):
        shares = book.drop(held.index).groupby("fuel")["had"].mean()
        expected[str(year)] = 2 * log_loss(held["had"], shares[held["fuel"]])
    result = cross_validate_deviance({"m": model}, book, "had", year="year")
    assert result.folds["m"].to_dict() == pytest.approx(expected, rel=1e-8)
    assert "binomial deviance" in repr(result)
    assert cross_validate_deviance(FUEL | {"m": model}, book, "had", year="year").power == 1

    shares = book.groupby("fuel")["had"].transform("mean")
    score = deviance_scorer()(model.fit(book, "had"), book, "had")
    assert score == pytest.approx(-2 * log_loss(book["had"], shares), rel=1e-8)


@pytest.mark.filterwarnings("ignore::tariff.errors.DataWarning")
def test_rows_with_more_events_than_trials_are_not_judged(book):
    model, possible = BinomialGLM(["fuel"], invalid="drop"), book.query("claims < 2")
    result = cross_validate_deviance({"m": model}, book, "claims", invalid="drop")
    assert len(result.rates) == len(possible) < len(book)
    table = actual_vs_expected(model.fit(book, "claims"), book)
    assert table["actual"].sum() == possible["claims"].sum()


def test_the_true_factors_win_and_a_flat_rate_explains_nothing(motor, motor_factors):
    models = {"flat": PoissonGLM([]), "true": PoissonGLM(motor_factors)}
    result = cross_validate_deviance(models, motor, "claims", exposure="exposure")
    assert result.best == "true"
    flat = result.table.loc["flat"]
    assert flat["explained"] == pytest.approx(0, abs=1e-12)
    excess = result.folds["flat"] - result.folds["true"]
    assert flat["std_error"] == pytest.approx(excess.sem(), rel=0.02)
    assert flat["difference"] > 3 * flat["std_error"]
    assert "Poisson deviance over 5 folds" in repr(result)
    assert not hasattr(models["true"], "tariff_")


def test_a_group_stays_in_one_fold_whatever_the_order_of_the_rows(book):
    def deviances(rows):
        given = {"exposure": "exposure", "group": "policy", "random_state": 3}
        return cross_validate_deviance(FUEL, rows, "claims", **given).folds

    twice = pd.concat([book, book]).sample(frac=1, random_state=0)
    assert_allclose(deviances(twice), deviances(book))
    fitted, held = hold_out(twice, 0.25, group="policy")
    assert len(held) == 3000
    assert set(fitted["policy"]).isdisjoint(held["policy"])


def test_the_seed_decides_the_split(book):
    assert hold_out(book, random_state=1)[1].equals(hold_out(book, random_state=1)[1])
    assert not hold_out(book, random_state=1)[1].equals(hold_out(book, random_state=2)[1])


def test_pipelines_and_foreign_estimators_get_the_same_folds_and_weights(book):
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["fuel"]))
    foreign = make_pipeline(encoder, PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10))
    own = make_pipeline(FunctionTransformer(), PoissonGLM(["fuel"]))
    models = FUEL | {"foreign": foreign, "pipeline": own}
    table = cross_validate_deviance(models, book, "claims", exposure="exposure").table
    assert_allclose(table["deviance"], table["deviance"].iloc[0], rtol=1e-8)


def test_pure_premiums_are_judged_by_one_deviance_and_given_rates_as_they_are(book):
    book["today"] = FREQUENCY.predict(book) * 2000
    models = {"parts": FrequencySeverity(["region"]), "tweedie": TweedieGLM(["region"], power=1.3)}
    models |= {"column": "today", "tariff": FREQUENCY * 2000}
    result = cross_validate_deviance(models, book, "amount", claims="claims", exposure="exposure")
    expected = mean_tweedie_deviance(
        book.amount / book.exposure, book.today, sample_weight=book.exposure, power=1.5
    )
    assert_allclose(result.table.loc[["column", "tariff"], "deviance"], expected)


def test_a_severity_is_judged_on_rows_with_claims(book):
    models = {"flat": GammaGLM([]), "given": np.full(len(book), 2000.0)}
    result = cross_validate_deviance(models, book, "amount", exposure="claims")
    rows = book[book.claims > 0]
    expected = mean_tweedie_deviance(
        rows.amount / rows.claims, np.full(len(rows), 2000), sample_weight=rows.claims, power=2
    )
    assert result.table.loc["given", "deviance"] == pytest.approx(expected)


def test_a_level_of_one_fold_alone_is_charged_the_base_with_one_warning(book):
    book.loc[book.claims.idxmax(), "fuel"] = "steam"
    with pytest.warns(DataWarning, match="'fuel' warns in 1 of 5 folds.*steam") as caught:
        cross_validate_deviance(FUEL, book, "claims", exposure="exposure")
    assert len(caught) == 1


def test_dropping_invalid_rows_reaches_the_models(book):
    book.loc[0, "driver_age"] = 3
    with pytest.raises(DataError, match=r"Model 'age', fold \d: 1 row.*row 0"):
        cross_validate_deviance({"age": PoissonGLM([AGE])}, book, "claims", exposure="exposure")
    book["size"] = np.where(book.index == 1, np.nan, book.index / 1000 + 0.5)
    models = FUEL | {"age": PoissonGLM([AGE]), "size": PoissonGLM(["size"])}
    given = {"exposure": "exposure", "year": "year"}
    with pytest.warns(DataWarning, match="Left out 2 invalid rows"):
        dropped = cross_validate_deviance(models, book, "claims", invalid="drop", **given)
    clean = cross_validate_deviance(models, book[2:], "claims", **given)
    assert_allclose(dropped.table, clean.table)


def by_year(book, model, **given):
    """Out-of-fold rates of the frequency and of the severity, by plain calls of fit."""
    rates = pd.DataFrame(np.nan, book.index, ["frequency", "severity"])
    for year in (2020, 2021):
        model.fit(book[book.year < year], "amount", claims="claims", exposure="exposure", **given)
        held = book[book.year == year]
        rates.loc[held.index] = np.c_[model.frequency_.predict(held), model.severity_.predict(held)]
    return rates.dropna()


def test_each_part_is_judged_by_its_own_deviance_on_the_same_folds(book):
    rates = by_year(book, FrequencySeverity(["fuel"]))
    models = {"m": FrequencySeverity(["fuel"]), "today": FREQUENCY * 2000}
    given = {"claims": "claims", "exposure": "exposure", "year": "year", "past_only": True}
    result = cross_validate_deviance(models, book, "amount", **given)
    assert result.rates.index.equals(rates.index)
    assert_allclose(result.rates["m"], rates.prod(axis=1))
    for part, total, volume, power in [
        ("frequency", "claims", "exposure", 1),
        ("severity", "amount", "claims", 2),
    ]:
        rows = book.join(rates, how="inner").query(f"{volume} > 0")
        expected = mean_tweedie_deviance(
            rows[total] / rows[volume], rows[part], sample_weight=rows[volume], power=power
        )
        assert result.parts[part].table["deviance"].to_dict() == pytest.approx({"m": expected})


def test_claims_that_were_capped_one_by_one_stay_so_in_the_folds(book):
    book["over"] = (book["amount"] - 3000).clip(lower=0)
    model = FrequencySeverity(["fuel"], cap=3000)
    rates = by_year(book, model, excess="over")
    given = {"claims": "claims", "exposure": "exposure", "year": "year", "past_only": True}
    result = cross_validate_deviance({"m": model}, book, "amount", **given)
    assert_allclose(result.rates["m"], rates.prod(axis=1))


def test_a_column_that_cannot_be_banded_is_told_what_is_wrong(book):
    book["size"] = np.where(book.index == 1, np.inf, book.index / 7)
    with pytest.raises(DataError, match="'size' that is infinite or no number"):
        one_way(book, "claims", exposure="exposure", by="size")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": [PoissonGLM([])]}, "by name"),
        ({"models": {"a": BaileyJung([]), "b": TweedieGLM([])}}, "Pass power"),
        ({"models": {"a": FREQUENCY}}, "Pass power"),
        ({"models": {"a": FrequencySeverity([])}}, "needs the claim counts"),
        ({"models": {"a": PoissonGLM()}}, "cannot also be a factor"),
        ({"folds": 1}, "at least 2"),
        ({"group": "fuel"}, "5 folds cannot be made of 3 groups"),
        ({"group": np.full(6000, np.nan)}, "no 'group'"),
        ({"year": "policy"}, "holds 6,000"),
        ({"year": "year", "folds": 3}, "each year is one fold"),
        ({"past_only": True}, "order of the years"),
        ({"y": np.arange(6000) == 0}, "no claims to fit on"),
    ],
)
def test_bad_input_is_named(book, change, message):
    given = {"models": FUEL, "X": book, "y": "claims", "exposure": "exposure"}
    with pytest.raises(DataError, match=message):
        cross_validate_deviance(**given | change)


@pytest.mark.parametrize("share", [0, 1, 20, "0.2", 1e-9])
def test_a_share_that_leaves_a_side_empty_is_refused(book, share):
    with pytest.raises(DataError, match="share"):
        hold_out(book, share)
