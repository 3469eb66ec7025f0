"""The other fitters. Each returns a function that fits and gives a `predict` for rates."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor, TweedieDistribution
from sklearn.compose import make_column_transformer
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

AGREEMENT = 1e-8


def deviance(book, y, rates, power=1):
    volume = book["exposure"]
    return volume.sum() * mean_tweedie_deviance(
        book[y] / volume, rates, sample_weight=volume, power=power
    )


def check_agreement(name, ours, theirs):
    if abs(theirs / ours - 1) > AGREEMENT:
        raise SystemExit(f"The deviance of {name} is {theirs!r}, and this project's {ours!r}.")


def glum(book, factors, y="claims", power=1, tolerance=None):
    X, rate, volume = book[factors], book[y] / book["exposure"], book["exposure"]
    family = "poisson" if power == 1 else TweedieDistribution(power)
    model = GeneralizedLinearRegressor(
        family=family, alpha=0, drop_first=True, gradient_tol=tolerance
    )
    return lambda: model.fit(X, rate, sample_weight=volume).predict


def loosest_glum(book, factors, target, y="claims", power=1):
    """glum at its default tolerance, or at the loosest that gives the same deviance."""
    for tolerance in (None, 1e-5, 1e-6, 1e-7, 1e-8):
        fit = glum(book, factors, y, power, tolerance)
        found = deviance(book, y, fit()(book[factors]), power)
        if abs(found / target - 1) <= AGREEMENT:
            break
    check_agreement("glum", target, found)
    return fit, tolerance


def scikit_learn(book, factors):
    X, rate, volume = book[factors], book["claims"] / book["exposure"], book["exposure"]
    model = make_pipeline(
        make_column_transformer((OneHotEncoder(drop="first"), factors)),
        PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-6),
    )
    return lambda: model.fit(X, rate, poissonregressor__sample_weight=volume).predict


def statsmodels(book, factors):
    def dummies(X):
        return sm.add_constant(pd.get_dummies(X[factors], drop_first=True).to_numpy(float))

    def fit():
        model = sm.GLM(
            book["claims"], dummies(book), sm.families.Poisson(), exposure=book["exposure"]
        )
        coefficients = model.fit().params
        return lambda X: np.exp(dummies(X) @ coefficients)

    return fit
