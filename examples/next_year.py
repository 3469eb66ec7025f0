"""From dated policies and payments to next year's loaded tariff.

The book is simulated, so the truth is known. Usage: python examples/next_year.py
"""

import numpy as np
import pandas as pd

from tariff import FrequencySeverity, Tariff, experience, join_claims, price
from tariff.premium import TVaR

FIRST_DAY, TODAY = pd.Timestamp("2019-01-01"), pd.Timestamp("2025-12-31")
# Annual policies that are written evenly through 2026 have their average claim at its end.
FUTURE = pd.Timestamp("2027-01-01")
FREQUENCY = Tariff(0.12, {"region": {"country": 1.0, "town": 1.5}, "use": {"home": 1, "work": 1.2}})
SEVERITY = Tariff(1500, {"region": {"country": 1.0, "town": 1.1}})
INFLATION = 1.05
PAID_AFTER_DAYS = {20: 0.5, 300: 0.3, 800: 0.2}


def inflated(day):
    return INFLATION ** ((day - FIRST_DAY) / pd.Timedelta(days=365.25))


def simulate(size=100_000):
    """The policies, and the payments made so far on their claims."""
    random = np.random.default_rng(0)

    def days(most, count):
        return pd.to_timedelta(random.integers(0, most, count), unit="D")

    book = pd.DataFrame({"policy": range(size), "premium": 400.0})
    book["region"] = random.choice(["country", "town"], size)
    book["use"] = random.choice(["home", "work"], size, p=[0.7, 0.3])
    book["start"] = FIRST_DAY - pd.Timedelta(days=365) + days(8 * 365 + 2, size)
    book["end"] = book["start"] + pd.Timedelta(days=364)
    book["cancelled"] = (book["start"] + days(365, size)).where(random.random(size) < 0.1)

    claims = book.loc[book.index.repeat(random.poisson(FREQUENCY.predict(book)))].reset_index()
    claims["occurred"] = claims["start"] + days(365, len(claims))
    claims = claims[claims["occurred"].between(FIRST_DAY, claims["cancelled"].fillna(TODAY))]
    cost = random.gamma(2, SEVERITY.predict(claims) / 2) * inflated(claims["occurred"])
    claims = claims[["policy", "occurred"]].assign(claim=claims.index)
    payments = pd.concat(
        claims.assign(paid=claims["occurred"] + pd.Timedelta(days=delay), amount=share * cost)
        for delay, share in PAID_AFTER_DAYS.items()
    )
    return book, payments[payments["paid"] <= TODAY]


policies, payments = simulate()

# 1. Dates become exposure and earned premium, by calendar year.
earned = experience.earned_exposure(
    policies,
    start="start",
    end="end",
    cancelled="cancelled",
    premium="premium",
    key="policy",
    by="calendar",
    since=FIRST_DAY,
    until=TODAY,
)

# 2. The payments show how much of each year's cost is still to come.
dated = {"occurred": "occurred", "amount": "amount"}
triangle = experience.Triangle.from_payments(payments, **dated, paid="paid", until=TODAY)
ladder = experience.chain_ladder(triangle)
print(ladder, end="\n\n")

# 3. The ultimate numbers and costs give the trends, and the change in the average rate.
first_payments = payments.sort_values("paid").drop_duplicates("claim")
numbers = experience.Triangle.from_payments(first_payments, occurred="occurred", paid="paid")
totals = earned.groupby("year")[["exposure", "earned_premium"]].sum()
totals = totals.assign(claims=experience.chain_ladder(numbers).ultimates, amount=ladder.ultimates)
yearly = experience.yearly_experience(
    totals.reset_index(),
    year="year",
    exposure="exposure",
    claims="claims",
    amount="amount",
    premium="earned_premium",
)
trends = [experience.fit_trend(yearly[name]) for name in ("frequency", "severity")]
projection = experience.project(yearly, to=FUTURE, trend=trends)
change = experience.indicated_change(projection, 400, fixed=25, variable=0.15)
print(yearly.round(3).to_string(), end="\n\n")
print(f"Frequency moves by {trends[0]}, and severity by {trends[1]}.")
print(
    f"The pure premium will be {projection.pure_premium:,.2f}: a change in rate of {change:+.1%}.\n"
)

# 4. Each claim is brought to its ultimate cost at next year's level, and the tariff is fitted.
claims = experience.develop_claims(
    payments, ladder, **dated, claim="claim", to=FUTURE, trend=trends
)
rows = earned.groupby(["policy", "region", "use"], as_index=False)["exposure"].sum()
rows = join_claims(rows, claims, key="policy", amount="projected")
model = FrequencySeverity(["region", "use"])
model.fit(rows, "projected", claims="claims", exposure="exposure")
pricing = price(model, TVaR(0.99))
print(pricing, end="\n\n")

applicant = {"region": "town", "use": "work"}
truth = (FREQUENCY * SEVERITY).predict(applicant)[0] * inflated(FUTURE)
print(f"The pure premium of {applicant} is {model.predict(applicant)[0]:,.2f}; truly {truth:,.2f}.")
print(f"A year's premium in 2026, loaded: {pricing.tariff.predict(applicant)[0]:,.2f}")
