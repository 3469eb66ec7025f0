"""The French motor liability tariff. Usage: python examples/french_motor.py FOLDER

The folder holds freMTPL2freq and freMTPL2sev of the R package CASdatasets, saved as CSV.
"""

import sys
from pathlib import Path

from tariff import Bands, FrequencySeverity, join_claims, price, read_table
from tariff.premium import TVaR

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
files = [next(folder.glob(f"{name}.*"), None) for name in ("freMTPL2freq", "freMTPL2sev")]
if not (files[0] and files[1]):
    sys.exit(__doc__)

# Some editions of the data have claims without a policy; they are reported and left out.
policies = join_claims(
    read_table(files[0]),
    read_table(files[1]),
    key="IDpol",
    amount="ClaimAmount",
    count="ClaimNb",
    invalid="drop",
)
factors = [
    *("Area", "VehBrand", "VehGas", "Region"),
    Bands("VehPower", [4, 5, 6, 7, 8, 9]),
    Bands("VehAge", [0, 1, 11]),
    Bands("DrivAge", [18, 21, 26, 31, 41, 51, 71]),
    Bands("BonusMalus", [50, 51, 60, 70, 80, 90, 100, 120]),
]
model = FrequencySeverity(factors).fit(
    policies, "ClaimAmount", claims="ClaimNb", exposure="Exposure"
)
print(model.summary(), end="\n\n")
print(price(model, TVaR(0.99)))
