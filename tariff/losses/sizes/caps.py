"""Signs that claims were capped somewhere else than at the limit that a fit was given."""

from __future__ import annotations

from typing import Any

import numpy as np

from tariff.errors import DataWarning, counted, warn

# A cap shows as this many claims at the very top, and this many times as many as rounding puts on
# each of the amounts just below.
_PILE, _NEIGHBOURS = 3, 5
_SAME = 1e-12
# `price` and `tariff fit` take a limit too, and there it is the most that is paid.
_IN_A_FIT = "as the limit in fit_severity, compare_severities or tariff losses"


def check_caps(amounts: np.ndarray, deductible: np.ndarray, limit: np.ndarray) -> None:
    """Each term has one value, or one for every claim."""
    if note := _policy_limit(amounts, deductible, limit) or _pile(amounts, deductible, limit):
        warn(note, DataWarning)


def _policy_limit(x: np.ndarray, deductible: np.ndarray, limit: np.ndarray) -> str:
    """Censoring too early biases nothing, but wastes the claims that say most about the tail."""
    top = deductible + limit
    at_top = _same(x, top)
    if not (ending := int((at_top & (deductible > 0)).sum())) or (x > top)[~at_top].any():
        return ""
    return (
        f"The amounts end at deductible + limit, with {counted(ending, 'claim')} there, so the "
        "limit looks like the most that a policy pays. A fit measures it from the ground up, and "
        "takes every amount above it as known only to reach it. "
        f"Give {_spelled(top) if len(top) == 1 else 'deductible + limit'} {_IN_A_FIT}."
    )


def _pile(x: np.ndarray, deductible: np.ndarray, limit: np.ndarray) -> str:
    """Capped claims that are taken as exact make the tail too light."""
    is_exact, paid = x < limit, x - deductible
    capped = "If they were capped there, the fitted tail is too light."
    count, by_payment = _piled(x, is_exact), _piled(paid, is_exact)
    if by_payment > count:
        return (
            f"{by_payment:,} claims exceed their deductible by exactly {_spelled(paid)}, and none "
            f"by more. {capped} Give each claim's deductible + {_spelled(paid)} {_IN_A_FIT}."
        )
    if not count:
        return ""
    return (
        f"{count:,} claims are exactly {_spelled(x)}, and none is larger. {capped} "
        f"Give {_spelled(x)} {_IN_A_FIT}. If the amounts are payments net of a deductible, add it "
        "to them and to that limit to fit the loss from the ground up."
    )


def _piled(values: np.ndarray, is_exact: np.ndarray) -> int:
    """How many uncensored claims have the largest value, if that is too many for chance."""
    at_top = _same(values, values.max())
    if (count := int((at_top & is_exact).sum())) < _PILE:
        return 0
    below = np.unique(values[~at_top], return_counts=True)[1][-_NEIGHBOURS:]
    return count if len(below) and count >= _PILE * below.mean() else 0


def _same(a: np.ndarray, b: Any) -> np.ndarray:
    return np.isclose(a, b, rtol=_SAME, atol=0)


def _spelled(values: np.ndarray) -> str:
    """The largest, in full: a limit that is rounded up would censor nothing."""
    return f"{values.max():.15g}"
