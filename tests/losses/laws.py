"""One member of each family of claim sizes, SciPy's version of it, and a plain quadrature."""

from itertools import pairwise

import numpy as np
from scipy import integrate, stats


class _ExpOfGamma(stats.rv_continuous):
    def _pdf(self, x):
        return stats.gamma.pdf(np.log(x), 30, scale=1 / 6) / x

    def _cdf(self, x):
        return stats.gamma.cdf(np.log(x), 30, scale=1 / 6)

    def _sf(self, x):
        return stats.gamma.sf(np.log(x), 30, scale=1 / 6)

    def _munp(self, order):
        return (1 - order / 6) ** -30

    def _ppf(self, q):
        return np.exp(stats.gamma.ppf(q, 30, scale=1 / 6))


SIZES = {
    "exponential": ({"rate": 0.004}, stats.expon(scale=250)),
    "normal": ({"mean": 300, "std": 40}, stats.norm(300, 40)),
    "gamma": ({"shape": 0.7, "rate": 0.002}, stats.gamma(0.7, scale=500)),
    "weibull": ({"shape": 1.4, "scale": 300}, stats.weibull_min(1.4, scale=300)),
    "lognormal": ({"meanlog": 5, "sdlog": 0.9}, stats.lognorm(0.9, scale=np.exp(5))),
    "loggamma": ({"shapelog": 30, "ratelog": 6}, _ExpOfGamma(a=1)()),
    "pareto": ({"shape": 4.5, "threshold": 150}, stats.pareto(4.5, scale=150)),
    "lomax": ({"shape": 4.5, "scale": 900}, stats.lomax(4.5, scale=900)),
    "three_parameter_pareto": (
        {"shape1": 5, "shape2": 2, "scale": 600},
        stats.betaprime(2, 5, scale=600),
    ),
    "burr": ({"shape1": 3, "shape2": 1.6, "scale": 500}, stats.burr12(1.6, 3, scale=500)),
}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def integral(f, law, breaks=()):
    """E[f(X)] from the density, in pieces that are even in the logarithm."""
    low = max(law.support()[0], 0)
    edges = np.unique(np.r_[low + np.geomspace(1e-20, 1e14, 700), breaks])
    edges = edges[edges >= low]
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + _NODES)
    with np.errstate(all="ignore"):
        density = law.pdf(x)
        return float(np.sum(np.where(density > 0, f(x) * density, 0) * half * _WEIGHTS))


def area_under(sf, edges):
    return sum(integrate.quad(sf, a, b, epsrel=1e-11)[0] for a, b in pairwise(edges))
