"""SciPy's names for the families."""

from __future__ import annotations

import math
from typing import Any

from scipy import stats

from tariff.losses.scipy_laws import arguments_of
from tariff.losses.sizes.families import Exponential, Gamma, Lognormal, Normal, Weibull
from tariff.losses.sizes.family import Family
from tariff.losses.sizes.power_tails import Burr, Lomax, Pareto, ThreeParameterPareto

_FROM_SCIPY: dict[str, Any] = {
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": lambda a, scale: Gamma(a, 1 / scale),
    "weibull_min": lambda c, scale: Weibull(c, scale),
    "lognorm": lambda s, scale: Lognormal(math.log(scale), s),
    "pareto": lambda b, scale: Pareto(b, scale),
    "lomax": lambda c, scale: Lomax(c, scale),
    "betaprime": lambda a, b, scale: ThreeParameterPareto(b, a, scale),
    "burr12": lambda c, d, scale: Burr(d, c, scale),
    "fisk": lambda c, scale: Burr(1, c, scale),
}


def recognised(law: Any) -> Family | None:
    """A frozen SciPy law as one of the families, which know their tails exactly."""
    name = law.dist.name
    if type(law.dist) is not type(getattr(stats, name, None)):
        return None
    arguments = {"scale": 1.0} | {key: float(value) for key, value in arguments_of(law).items()}
    location = arguments.pop("loc", 0.0)
    if name == "norm":
        return Normal(location, arguments["scale"])
    return _FROM_SCIPY[name](**arguments) if name in _FROM_SCIPY and not location else None
