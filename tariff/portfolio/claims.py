"""A file with one row per claim, joined to the policies."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from tariff.errors import (
    ROWS_NAMED,
    DataError,
    DataWarning,
    check_choice,
    counted,
    figure,
    listed,
    located,
    warn,
)
from tariff.factors import label
from tariff.factors.term import is_number
from tariff.portfolio.checks import Fault, refuse
from tariff.portfolio.frames import as_frame, column, measure
from tariff.portfolio.keys import shared_codes

# One claim stands out if it is this share of the total, and this many times the average claim.
_DOMINANT_SHARE = 0.05
_DOMINANT_MULTIPLE = 50
_ENOUGH_CLAIMS = 20

EXCESS = "excess"


def join_claims(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    *,
    key: str,
    amount: str | None = None,
    count: str = "claims",
    cap: float | None = None,
    invalid: str = "error",
) -> pd.DataFrame:
    """The policies, with the number of their claims in `count` and their sum in `amount`.

    With a `cap`, a column "excess" sums what each single claim has above it.

    Claims closed at zero are reported and not counted. If the policies have a column `count`
    already, disagreements are reported and the claims table wins.

    Claims without a policy, negative or missing amounts, policies without a key, and repeated
    keys that leave the owner of a claim in doubt are refused. With `invalid="drop"` they are
    reported and left out; a policy stays when only its claim is at fault.

    >>> policies = pd.DataFrame({"id": [1, 2]})
    >>> claims = pd.DataFrame({"id": [2, 2], "paid": [100.0, 50.0]})
    >>> join_claims(policies, claims, key="id", amount="paid")
       id  claims   paid
    0   1       0    0.0
    1   2       2  150.0
    """
    check_choice("invalid", invalid, ["error", "drop"])
    policies, claims = as_frame(policies), as_frame(claims)
    if checked_cap(cap) and (amount is None or EXCESS in (*policies.columns, amount, count)):
        raise DataError(
            f"cap adds a column {EXCESS!r} from the amounts. Name the amount, and rename any "
            "other column of that name."
        )
    if amount in policies.columns or amount == count:
        raise DataError(
            f"The policies have a column {amount!r} too, which the claims would replace. "
            "Rename one of them."
        )
    paid = np.ones(len(claims)) if amount is None else measure(claims, amount, "amount")
    policy_key, claim_key, keys = shared_codes(column(policies, key), column(claims, key))
    # The last code stands for a missing key, which matches nothing.
    owners = np.bincount(policy_key, minlength=keys + 1)
    owners[keys] = 0
    repeated = owners[policy_key] > 1
    in_doubt = owners[claim_key] > 1
    repeats = Fault.among(policies, repeated, f"a repeated policy key {key!r}", "the keys")
    if repeats.count and not in_doubt.any():
        warn(f"{repeats} None of them has claims, so all are kept.", DataWarning)
        repeated[:] = False

    keyless, orphan = policy_key == keys, owners[claim_key] == 0
    strays = listed(repr(label(each)) for each in claims[key][orphan][:ROWS_NAMED].unique())
    if len(claims) > ROWS_NAMED and orphan.all():
        known = listed(repr(label(each)) for each in policies[key][:ROWS_NAMED])
        raise DataError(
            f"No claim has a policy: their {key!r} begins {strays}, and the policies' {known}. "
            "Write the keys alike in both tables."
        )
    bad_amount = ~((paid >= 0) & (paid < np.inf))
    of_policies = partial(Fault.among, policies, subject="the keys", table="the policies")
    of_claims = partial(Fault.among, claims, subject="the keys", table="the claims")
    faults = [
        of_policies(keyless, f"no policy key {key!r}"),
        of_policies(repeated, f"{repeats.problem}, so their claims have no one owner"),
        of_claims(orphan, f"a claim without a policy of that {key!r}, such as {strays}"),
        of_claims(bad_amount, f"a missing, negative or infinite {amount!r}", subject="the amounts"),
    ]
    lost_policies, lost_claims = keyless | repeated, orphan | in_doubt | bad_amount
    if faults := [fault for fault in faults if fault.count]:
        if invalid == "error":
            raise refuse(faults)
        lost = [counted(lost_policies.sum(), "policy", "policies")] * bool(lost_policies.any())
        if lost_claims.any():
            known = paid[lost_claims & np.isfinite(paid)].sum()
            share = (
                f"{lost_claims.mean():.1%} of all"
                + f", with {figure(known)} of {amount!r}" * bool(amount)
            )
            lost.append(f"{counted(lost_claims.sum(), 'claim')} ({share})")
        effect = ["The frequency lacks these claims."] * bool(lost_claims.any())
        warn(" ".join([f"Left out {listed(lost)}.", *map(str, faults), *effect]), DataWarning)

    if count in policies.columns:
        listed_rows = np.bincount(claim_key, minlength=keys + 1)[policy_key]
        differs = (measure(policies, count, "count") != listed_rows) & ~lost_policies
        _report_disagreement(Fault.among(policies, differs, "", ""), count)
    if closed := int(np.count_nonzero((paid == 0) & ~lost_claims)):
        warn(
            f"{counted(closed, 'claim')} closed at zero: taken out of the count and the severity. "
            "The exposure stays.",
            DataWarning,
        )
    kept = ~lost_claims & (paid > 0)
    _report_dominant_claim(np.minimum(paid[kept], cap or np.inf))
    if amount is not None:
        _report_repeats(claim_key[kept], paid[kept])
    sums = {count: np.bincount(claim_key[kept], minlength=keys + 1)[policy_key]}
    if amount is not None:
        sums[amount] = np.bincount(claim_key[kept], paid[kept], keys + 1)[policy_key]
    if cap is not None:
        excess = np.maximum(paid[kept] - cap, 0)
        sums[EXCESS] = np.bincount(claim_key[kept], excess, keys + 1)[policy_key]
    joined = policies.assign(**sums)
    return joined[~lost_policies] if lost_policies.any() else joined


def checked_cap(cap: float | None) -> float | None:
    if cap is not None and not (is_number(cap) and cap > 0):
        raise DataError(f"cap must be an amount above zero, or None, not {cap!r}.")
    return cap and float(cap)


def _report_disagreement(rows: Fault, count: str) -> None:
    if rows.count:
        warn(
            f"{count!r} differs from the number of rows in the claims file for "
            f"{counted(rows.count, 'policy', 'policies')} "
            f"({located(rows.first, rows.count, rows.unit)}). The claims file is used; "
            "check that it is complete.",
            DataWarning,
        )


def _report_repeats(keys: np.ndarray, paid: np.ndarray) -> None:
    repeats = pd.DataFrame({"key": keys, "paid": paid}).duplicated()
    if len(paid) >= _ENOUGH_CLAIMS and repeats.mean() >= 0.5:
        warn(
            f"{repeats.mean():.0%} of the claims repeat the key and the amount of another. All are "
            "counted; check that the claims are not listed twice.",
            DataWarning,
        )


def _report_dominant_claim(paid: np.ndarray) -> None:
    if len(paid) and paid.max() > max(
        _DOMINANT_SHARE * paid.sum(), _DOMINANT_MULTIPLE * paid.mean()
    ):
        warn(
            f"One claim of {paid.max():,.2f} is {paid.max() / paid.sum():.0%} of the total of "
            f"{figure(paid.sum())}. It weighs on the severity of its levels; consider capping it.",
            DataWarning,
        )
