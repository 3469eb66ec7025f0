import numpy as np
import pandas as pd
import pytest

from tariff import PoissonGLM
from tests.report.reading import NAMES


@pytest.fixture(scope="session")
def named_rows():
    levels = np.repeat(
        [*NAMES, "two\nlines\x1b[0m", "a name that is much longer than 31 letters"], 4
    )
    claims = np.random.default_rng(0).poisson(20, len(levels))
    return pd.DataFrame({"<i>$y$": levels, "claims": claims, "years": 100.0})


@pytest.fixture(scope="session")
def named_model(named_rows):
    return PoissonGLM(["<i>$y$"]).fit(named_rows, "claims", exposure="years")


@pytest.fixture
def counts(motor):
    """Fit the motor portfolio's claim counts on these factors."""
    return lambda *factors, **options: PoissonGLM(list(factors), **options).fit(
        motor, "claims", exposure="exposure"
    )
