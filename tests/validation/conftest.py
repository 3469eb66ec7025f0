import pytest

from tariff import PoissonGLM


@pytest.fixture(scope="session")
def counts_model(_motor, motor_factors):
    return PoissonGLM(motor_factors).fit(_motor, "claims", exposure="exposure")
