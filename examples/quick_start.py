"""From the simulated policies to a loaded tariff. Usage: python examples/quick_start.py"""

from pathlib import Path

from tariff import (
    Bands,
    FrequencySeverity,
    GammaGLM,
    PoissonGLM,
    VariableReduction,
    price,
    read_table,
)
from tariff.premium import TVaR

policies = read_table(Path(__file__).parents[1] / "data" / "motor.csv")
factors = ["region", "fuel", "mileage", "colour", Bands("driver_age", [18, 25, 35, 50, 70])]

model = FrequencySeverity(
    frequency=VariableReduction(PoissonGLM(factors)),
    severity=VariableReduction(GammaGLM(factors)),
).fit(policies, "amount", claims="claims", exposure="exposure")
print(model.summary(), end="\n\n")

pricing = price(model, TVaR(0.99))
print(pricing, end="\n\n")

applicant = {"region": "capital", "fuel": "diesel", "mileage": "high", "driver_age": 22}
print(f"A year's premium for {applicant}: {pricing.tariff.predict(applicant)[0]:,.2f}")
