"""The simulated motor portfolio and the truth behind it. Run this file to write motor.csv again.

Claim counts are Poisson and depend on region, fuel, driver's age and mileage. Claim sizes are gamma
and depend on region and driver's age only. The colour of the car is pure noise.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from tariff import Bands, Tariff

SEED = 2
POLICIES = 35_000
CLAIM_SHAPE = 1.5

AGE = Bands("driver_age", [18, 25, 35, 50, 70])
SHARES = {
    "region": {"capital": 0.20, "coast": 0.15, "plains": 0.40, "hills": 0.25},
    "fuel": {"petrol": 0.55, "diesel": 0.30, "electric": 0.15},
    "mileage": {"medium": 0.50, "low": 0.30, "high": 0.20},
    "colour": {"grey": 0.40, "black": 0.25, "blue": 0.20, "red": 0.15},
}
FREQUENCY = Tariff(
    0.11,
    {
        "region": {"capital": 1.50, "coast": 1.15, "plains": 1.00, "hills": 0.80},
        "fuel": {"petrol": 1.00, "diesel": 1.20, "electric": 0.90},
        "mileage": {"medium": 1.00, "low": 0.75, "high": 1.35},
        AGE: [2.00, 1.30, 1.00, 0.85, 1.10],
    },
)
SEVERITY = Tariff(
    2000,
    {
        "region": {"capital": 1.20, "coast": 1.05, "plains": 1.00, "hills": 0.90},
        AGE: [1.35, 1.10, 1.00, 0.95, 1.05],
    },
)


def simulate(policies: int = POLICIES, seed: int = SEED) -> pd.DataFrame:
    """One row per policy, with its number of claims and their total amount."""
    random = np.random.default_rng(seed)
    book = pd.DataFrame({"policy": np.arange(1, policies + 1)})
    for factor, shares in SHARES.items():
        book[factor] = random.choice(list(shares), policies, p=list(shares.values()))
    book["driver_age"] = 18 + (random.beta(1.6, 2.4, policies) * 70).astype(int)
    whole_year = random.random(policies) < 0.6
    book["exposure"] = np.where(whole_year, 1, random.uniform(0.05, 1, policies)).round(2)
    book["claims"] = random.poisson(FREQUENCY.predict(book, exposure="exposure"))
    scale = SEVERITY.predict(book) / CLAIM_SHAPE
    book["amount"] = random.gamma(book["claims"] * CLAIM_SHAPE, scale).round(2)
    return book


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("motor.csv"), index=False, lineterminator="\n")
