"""One pure premium by four methods, side by side. Usage: python examples/four_fitters.py"""

from pathlib import Path

import pandas as pd

from tariff import BaileyJung, BaileySimon, Bands, FrequencySeverity, LogLinear, read_table

policies = read_table(Path(__file__).parents[1] / "data" / "motor.csv")
# Few enough classes that each has claims, which the log-linear method needs.
factors = ["region", "fuel", Bands("driver_age", [18, 25, 35, 50, 70])]

models = {
    "GLM": FrequencySeverity(factors).fit(policies, "amount", claims="claims", exposure="exposure")
}
for method in (BaileyJung, BaileySimon, LogLinear):
    models[method.__name__] = method(factors).fit(policies, "amount", exposure="exposure")

table = pd.DataFrame(
    {
        name: model.relativities_.set_index(["factor", "level"])["relativity"]
        for name, model in models.items()
    }
)
table.loc[("base rate", ""), :] = [model.base_rate_ for model in models.values()]
table.loc[("fitted / observed", ""), :] = [1 + model.bias_ for model in models.values()]
print(table.round(3).to_string())
