"""P-values that allow for the fit: samples are drawn from the fitted law, and each is refitted."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tariff.losses.distribution import Distribution
from tariff.losses.numerics.drawing import generator
from tariff.losses.sizes.candidates import Candidate, maximised
from tariff.losses.sizes.distances import classes_for, distances
from tariff.losses.sizes.sample import Sample

# By this many claims the statistics have reached their limiting laws, so more only cost time.
_MOST_CLAIMS = 500
_AT_ONCE = 50


def p_values(
    candidate: Candidate,
    sample: Sample,
    z: np.ndarray,
    law: Distribution,
    observed: np.ndarray,
    simulations: int,
    random_state: Any,
) -> np.ndarray:
    """(1 + the simulated statistics that reach the observed) / (1 + simulations)."""
    rng, terms = generator(random_state), sample.thinned(_MOST_CLAIMS)
    share = np.where(terms.deductible > 0, law.sf(terms.deductible), 1.0)
    bar, reaching = _comparable(observed[:, None], len(sample)), np.zeros(len(observed))
    with np.errstate(all="ignore"):
        for done in range(0, simulations, _AT_ONCE):
            count = min(_AT_ONCE, simulations - done)
            amounts = law.isf(share * (1 - rng.random((count, len(terms)))))
            drawn = Sample(np.clip(amounts, None, terms.limit), terms.deductible, terms.limit)
            peaks = maximised(candidate, drawn, np.tile(z, (count, 1)), precise=False)
            hazards = candidate.hazards(drawn, candidate.values(peaks.z, drawn))
            simulated = distances(*hazards, drawn.censored, classes_for(len(sample)))
            # A sample that has no statistic is no evidence against the law.
            reaching += (~(_comparable(simulated, len(terms)) < bar * (1 - 1e-9))).sum(axis=1)
    return (1 + reaching) / (1 + simulations)


def _comparable(statistics: np.ndarray, claims: int) -> np.ndarray:
    """With √n · D + 1 / (6 √n) for Kolmogorov's D, whose law then hardly depends on n."""
    root = math.sqrt(claims)
    return np.vstack([root * statistics[0] + 1 / (6 * root), statistics[1:]])
