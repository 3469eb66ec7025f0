"""What a user gives as a risk, as a `Distribution`: a frozen law, a fit or an array."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from tariff.errors import DataError
from tariff.losses.distribution import Distribution
from tariff.losses.finite import Finite
from tariff.losses.scipy_laws import Continuous, Discrete
from tariff.losses.sizes.recognising import recognised


def as_distribution(risk: Any) -> Distribution:
    """A frozen SciPy distribution, or an array of equally likely outcomes, as a `Distribution`."""
    risk = fitted_law(risk)
    if isinstance(risk, Distribution):
        return risk
    if isinstance(risk, stats.rv_continuous | stats.rv_discrete) and not risk.numargs:
        risk = risk()
    family = getattr(risk, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        low = risk.support()[0]
        if np.ndim(low) or np.isnan(low):
            raise DataError(
                f"The parameters of this {family.name} distribution must be single, valid numbers."
            )
        if hasattr(family, "xk"):
            return Finite(family.xk + float(low - family.xk.min()), family.pk)
        if isinstance(family, stats.rv_discrete):
            return Discrete(risk)
        return recognised(risk) or Continuous(risk)
    try:
        outcomes = np.atleast_1d(np.asarray(risk, dtype=float))
    except (TypeError, ValueError):
        outcomes = np.zeros(0)
    if outcomes.ndim != 1 or not len(outcomes) or not np.isfinite(outcomes).all():
        raise DataError(
            "A risk is a frozen distribution, such as scipy.stats.gamma(2, scale=500), or a flat "
            f"array of finite, equally likely outcomes; got {type(risk).__name__} {risk!r:.60}."
        )
    return Finite(outcomes)


def fitted_law(law: Any) -> Any:
    """A fit stands for its distribution."""
    fitted = getattr(law, "distribution", None)
    return fitted if isinstance(fitted, Distribution) else law
