"""What a law is given: amounts, probabilities, and the size of a sample."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from tariff.errors import DataError
from tariff.losses.parameters import NOT_NEGATIVE


def amounts(x: Any) -> np.ndarray:
    values = _numbers(x)
    if values is None or np.isnan(values).any():
        raise DataError(f"An amount must be a number; got {x!r:.60}.")
    return values


def probabilities(q: Any) -> np.ndarray:
    values = _numbers(q)
    if values is None or not ((values >= 0) & (values <= 1)).all():
        raise DataError(f"A level must be between 0 and 1, such as 0.99; got {q!r:.60}.")
    return values


def tilt(t: float) -> float:
    return NOT_NEGATIVE.check("The argument of this law's cumulant function", float(t))


def sample_shape(size: Any) -> tuple[int, ...]:
    """SciPy's `size`: nothing for one draw, a number of them, or a shape."""
    shape = () if size is None else size if isinstance(size, tuple) else (size,)
    if not all(isinstance(each, Integral) and int(each) >= 0 for each in shape):
        raise DataError(f"size must be a whole number of draws, such as 10_000; got {size!r:.60}.")
    return tuple(map(int, shape))


def _numbers(values: Any) -> np.ndarray | None:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return None
