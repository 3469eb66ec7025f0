"""The public portfolios in ../shared and the models that R's reference values describe."""

import json
import os
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from tariff import Bands, join_claims

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

FRENCH_FACTORS = [
    *("Area", "VehBrand", "VehGas", "Region"),
    Bands("VehPower", [4, 5, 6, 7, 8, 9]),
    Bands("VehAge", [0, 1, 11]),
    Bands("DrivAge", [18, 21, 26, 31, 41, 51, 71]),
    Bands("BonusMalus", [50, 51, 60, 70, 80, 90, 100, 120]),
]
OHLSSON_FACTORS = [
    *("zon", "mcklass"),
    Bands("fordald", [0, 2, 5]),
    Bands("bonuskl", [1, 3, 5]),
    Bands("agarald", [0, 25, 30, 40, 50]),
    "kon",
]


@dataclass(frozen=True)
class Portfolio:
    """Rows whose outcomes are renamed to exposure, claims and amount."""

    rows: pd.DataFrame
    factors: list
    reference: dict


def missing(reason):
    """A user's machine may lack what a test needs; CI may not."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(name):
    if not SHARED.is_dir():
        missing("the public portfolios and R's results are not in ../shared")
    return SHARED / name


@cache
def portfolio(name):
    reference = json.loads(shared(f"reference/{name}.json").read_text())
    if name == "freMTPL2":
        policies = pd.read_csv(shared("data/freMTPL2freq.csv.gz"))
        claims = pd.read_csv(shared("data/freMTPL2sev.csv"))
        with warnings.catch_warnings(action="ignore"):
            rows = join_claims(policies, claims, key="IDpol", amount="ClaimAmount")
        rows = rows.rename(columns={"Exposure": "exposure", "ClaimAmount": "amount"})
        return Portfolio(rows, FRENCH_FACTORS, reference)
    if name == "dataOhlsson":
        rows = pd.read_csv(shared("data/dataOhlsson.csv.gz")).query("duration > 0")
        rows = rows.rename(
            columns={"duration": "exposure", "antskad": "claims", "skadkost": "amount"}
        )
        return Portfolio(rows, OHLSSON_FACTORS, reference)
    rows = pd.read_csv(shared(f"data/{name}.csv"))
    if name == "uk_collision":
        rows["Cost"] = rows["Severity"] * rows["Claim_Count"]
        rows["Insured"] = rows["Claims"] = rows["Claim_Count"]
    outcomes = {"Insured": "exposure", "Holders": "exposure", "Claims": "claims"}
    rows = rows.rename(columns=outcomes | {"Cost": "amount", "Payment": "amount"})
    factors = list((reference.get("poisson") or reference["gamma"])["relativities"])
    return Portfolio(rows, factors, reference)
