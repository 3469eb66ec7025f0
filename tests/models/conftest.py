import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def _book():
    random, size = np.random.default_rng(5), 4000
    book = pd.DataFrame(
        {
            "zone": random.choice(list("ABCD"), size, p=[0.4, 0.3, 0.2, 0.1]),
            "fuel": random.choice(["diesel", "petrol"], size, p=[0.4, 0.6]),
            "grade": random.integers(1, 8, size),
            "age": random.integers(18, 80, size).astype(float),
            "value": random.lognormal(0, 0.5, size).round(2),
            "years": random.choice([0.5, 1, 2], size),
        }
    )
    rate = book["zone"].map({"A": 0.4, "B": 0.42, "C": 0.7, "D": 0.25}) * book["value"] ** 0.4
    rate *= np.exp(np.exp((18 - book["age"]) / 12) + 0.05 * book["grade"])
    rate *= np.where((book["zone"] == "C") & (book["fuel"] == "diesel"), 1.7, 1)
    book["claims"] = random.poisson(book["years"] * rate * random.gamma(3, 1 / 3, size))
    book["amount"] = random.gamma(book["claims"] * 2, 500 * book["value"] ** 0.3)
    return book


@pytest.fixture
def book(_book):
    """Over-dispersed counts with a curve in age and an interaction of zone and fuel."""
    return _book.copy()
