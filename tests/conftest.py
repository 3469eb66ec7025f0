import pandas as pd
import pytest

from data.simulate import AGE
from tariff import FrequencySeverity
from tests.portfolios import ROOT


@pytest.fixture(scope="session")
def motor_file():
    return ROOT / "data" / "motor.csv"


@pytest.fixture(scope="session")
def _motor(motor_file):
    return pd.read_csv(motor_file)


@pytest.fixture
def motor(_motor):
    return _motor.copy()


@pytest.fixture(scope="session")
def motor_factors():
    return ["region", "fuel", "mileage", AGE]


@pytest.fixture(scope="session")
def motor_model(_motor, motor_factors):
    model = FrequencySeverity(motor_factors)
    return model.fit(_motor, "amount", claims="claims", exposure="exposure")
