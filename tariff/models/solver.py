"""Newton's method with a line search, for any convex family, on cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from tariff.models.design import Design
from tariff.models.families import Family
from tariff.models.hessian import Factorised
from tariff.portfolio.cells import Cells

# The error left after a step is of the order of its square.
_LAST_STEP = 1e-7
# No family's third derivative exceeds its second, so a step that moves no log rate by more than
# this is sure to descend.
_SAFE_MOVE = 1.0
_LONGEST_MOVE = 10.0
# A loss that gains no more than this, relative to its curvature, while steps stay long, has its
# minimum at a rate of zero.
_NO_GAIN = 1e-10
_STALLS = 4
_LEAST_LOG_RATE = -340.0


@dataclass(frozen=True)
class Problem:
    """The cells to fit, and the mask of the design's columns that may move."""

    design: Design
    family: Family
    cells: Cells
    free: np.ndarray

    def floored(self, eta: np.ndarray) -> np.ndarray:
        """An outlier on a curve can sink to a rate whose square underflows."""
        return np.maximum(eta, _LEAST_LOG_RATE) if len(self.design.dense) else eta


@dataclass(frozen=True)
class Solution:
    """`step` is the last one taken. If it `drifts`, the loss has settled but the steps have not."""

    beta: np.ndarray
    eta: np.ndarray
    hessian: Factorised
    step: np.ndarray
    iterations: int
    converged: bool
    drifts: bool


def solve(problem: Problem, max_iter: int) -> Solution:
    design, free = problem.design, problem.free
    claims = problem.cells.with_claims
    observed = design.take(claims).totals(problem.cells.total[claims])
    beta = _marginal_totals(problem, observed)
    eta = design.predictor(beta)
    step, stalls, hessian = np.zeros(design.width), 0, None
    for iteration in range(1, max_iter + 1):
        slope, curvature = problem.family.derivatives(
            problem.cells.total, problem.cells.volume, problem.floored(eta)
        )
        matrix = design.hessian(curvature)
        # The Hessian's first row is Xᵀ·curvature, which saves the Poisson a pass over the cells.
        gradient = (
            matrix.first_row - observed if problem.family.is_canonical else design.totals(slope)
        )
        gradient = gradient[free]
        try:
            hessian = matrix.restricted(free).factorise()
        except LinAlgError:
            if hessian is None:
                raise
            break
        step[free] = -hessian.solve(gradient)
        move = design.predictor(step)
        length = _search_line(problem, eta, move)
        beta += length * step
        eta += move if length == 1 else length * move
        if np.abs(step).max() < _LAST_STEP:
            return Solution(beta, eta, hessian, step, iteration, converged=True, drifts=False)
        gain = -gradient @ step[free]
        stalls = stalls + 1 if gain < _NO_GAIN * matrix.square[0, 0] else 0
        if stalls >= _STALLS and np.abs(step).max() > 0.1 and _only_sinks(problem, move):
            break
    assert hessian is not None
    return Solution(beta, eta, hessian, step, iteration, converged=False, drifts=stalls > 0)


def _only_sinks(problem: Problem, move: np.ndarray) -> bool:
    """Whether the cells that still move all lack claims, so that they would never stop."""
    return not problem.cells.total[np.abs(move) > 0.01].any()


def _marginal_totals(problem: Problem, observed: np.ndarray) -> np.ndarray:
    """A start: each factor in turn scaled so that its levels' fitted totals are the observed."""
    design = problem.design
    beta = np.zeros(design.width)
    beta[0] = np.log(problem.cells.total.sum() / problem.cells.volume.sum())
    fitted = problem.cells.volume * np.exp(beta[0])
    for joint, span in zip(design.joints, design.spans, strict=True):
        by_code, effects, wanted = joint.count(fitted), beta[span], observed[span]
        for end, size in zip(np.cumsum(joint.sizes), joint.sizes, strict=True):
            levels = np.arange(end - size, end)
            levels = levels[wanted[levels] > 0]
            now = joint.by_level(by_code * np.exp(joint.by_code(effects)))
            effects[levels] += np.log(wanted[levels] / now[levels])
        fitted *= np.exp(joint.by_code(effects)).take(joint.codes)
    seen = observed > 0
    for columns in design.columns:
        held = np.flatnonzero(~problem.free[columns] & seen[columns])
        if len(held):
            shift = beta[columns][held].mean()
            beta[columns] -= shift
            beta[0] += shift
    return beta * problem.free


def _search_line(problem: Problem, eta: np.ndarray, move: np.ndarray) -> float:
    """The share of Newton's step to take."""
    longest = max(move.max(), -move.min())
    if longest <= _SAFE_MOVE:
        return 1.0

    def loss(length: float) -> float:
        return problem.family.loss(
            problem.cells.total, problem.cells.volume, problem.floored(eta + length * move)
        )

    # A cell without claims may sink any distance; only the other moves can overflow.
    risky = max(move.max(), -move[problem.cells.with_claims].min(), _SAFE_MOVE)
    length, before = min(1.0, _LONGEST_MOVE / risky), loss(0)
    while length * longest > _SAFE_MOVE and not loss(length) < before:
        length /= 2
    return float(length)
