import json

import pandas as pd
import pytest

from tests.portfolios import shared


@pytest.fixture(scope="session")
def reference():
    return json.loads(shared("reference/losses_and_experience.json").read_text())


@pytest.fixture
def data():
    return lambda name: pd.read_csv(shared(f"data/{name}.csv"))
