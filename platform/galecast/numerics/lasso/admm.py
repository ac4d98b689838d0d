"""Many rough Lasso fits on one Gram matrix, by the alternating direction method of multipliers.

Coordinate descent crawls where many alike columns are in use. Here each round solves a ridge
regression exactly, from one Cholesky factor that all the problems share, and then shrinks the
result. A dozen or two rounds leave an error far below a fit's own noise. The arithmetic is float32,
so for a solution that is exact, use `coordinate_descent`, which states the objective.
"""

import numpy as np
from scipy.linalg.lapack import spotrf

from galecast.numerics.arrays import FloatArray
from galecast.numerics.jit import jit, jit_vectorised
from galecast.numerics.lasso.coordinate_descent import NO_VARIANCE, lasso
from galecast.numerics.simd.products import multiply
from galecast.numerics.simd.vectors import LANES, aligned_zeros, load, repeated, store

STIFFNESS = 0.2
"""The ridge that ties each round to the last, where columns have a variance of one."""
RELAXATION = 1.7

_MOST_CHECKS = 250
_ROUNDS_A_CHECK = 4
_ROWS = 4


def shared_lasso(
    gram: FloatArray, ridge: FloatArray, cross: FloatArray, penalties: FloatArray, tolerance: float
) -> FloatArray:
    """Coefficients in the shape (problems, columns) of `cross` and `penalties`.

    `ridge` is added to the diagonal of `gram`. The search ends as that of `lasso` does: when no
    single coefficient can explain `tolerance` times the variance that the best column does alone.
    """
    size, varies = len(gram), gram.diagonal() > NO_VARIANCE
    scales = np.where(varies, gram.diagonal() + ridge, 1) ** -0.5
    limits = np.where(varies, penalties * scales / STIFFNESS, np.inf)
    scales, system = scales * varies, np.eye(-(-size // _ROWS) * _ROWS, dtype=np.float32)
    _standardise(system, gram, scales.astype(np.float32))
    upper, indefinite = spotrf(system.T, clean=False)
    pulls, slopes = cross * scales, np.full(cross.shape, np.nan)
    for begin in () if indefinite else range(0, len(cross), LANES):
        some = slice(begin, begin + LANES)
        slopes[some] = _iterate(system, upper.T, pulls[some], limits[some], tolerance) * scales
    if np.isfinite(slopes).all():
        return slopes
    # Rounding has left nearly constant columns with covariances that no data could have.
    penalties = np.where(varies, penalties, np.inf)
    return lasso(gram + np.diag(ridge), cross, penalties, tolerance=tolerance)


@jit
def _standardise(system: FloatArray, gram: FloatArray, scales: FloatArray) -> None:
    """The correlations, plus the stiffness."""
    for i in range(len(gram)):
        for j in range(len(gram)):
            system[i, j] = gram[i, j] * scales[i] * scales[j]
        system[i, i] = 1 + STIFFNESS


@jit_vectorised
def _iterate(
    system: FloatArray, lower: FloatArray, pulls: FloatArray, limits: FloatArray, tolerance: float
) -> FloatArray:
    """Each problem has a lane, whose `state` is its solution plus what shrinking took away.

    `lower` is the Cholesky factor of the `system`. The result is NaN if the rounds do not settle.
    """
    count, size = pulls.shape
    pull, limit = aligned_zeros(len(lower), LANES), aligned_zeros(len(lower), LANES)
    state, work = aligned_zeros(len(lower), LANES), aligned_zeros(len(lower), LANES)
    solution = aligned_zeros(len(lower), LANES)
    units, found = np.ones(count), np.full(pulls.shape, np.nan)
    for lane in range(count):
        best = 1e-30
        for j in range(size):
            best = max(best, abs(pulls[lane, j]))
        units[lane] = best
        for j in range(size):
            pull[j, lane], limit[j, lane] = pulls[lane, j] / best, limits[lane, j] / best
    flat = pull.ravel(), limit.ravel(), solution.ravel(), work.ravel()
    for _ in range(_MOST_CHECKS):
        for _ in range(_ROUNDS_A_CHECK):
            _solve(lower, work, pull, state, solution)
            _shrink(state.ravel(), *flat[1:])
        # The rounds can be short while the goal is still far, so only the slopes tell.
        multiply(work, system, solution, 0, LANES)
        if _settled(*flat, np.float32(tolerance)):
            for lane in range(count):
                for j in range(size):
                    found[lane, j] = solution[j, lane] * units[lane]
            break
    return found


@jit
def _shrink(state: FloatArray, limit: FloatArray, solution: FloatArray, ridged: FloatArray) -> None:
    for at in range(len(state)):
        value = state[at] + np.float32(RELAXATION) * (ridged[at] - solution[at])
        state[at], solution[at] = value, value - min(max(value, -limit[at]), limit[at])


@jit
def _settled(
    pull: FloatArray, limit: FloatArray, solution: FloatArray, product: FloatArray,
    tolerance: np.float32,
) -> bool:  # fmt: skip
    """Whether no step of coordinate descent would be long. `product` is `system @ solution`."""
    moving, stiffness = 0, np.float32(STIFFNESS)
    for at in range(len(pull)):
        slope, penalty = pull[at] - product[at] + stiffness * solution[at], stiffness * limit[at]
        step = slope - min(max(solution[at] + slope, -penalty), penalty)
        moving += not step * step <= tolerance
    return not moving


@jit
def _solve(
    lower: FloatArray, x: FloatArray, pull: FloatArray, state: FloatArray, solution: FloatArray
) -> None:
    """Fill `x` (size, LANES) with a round's ridge regression, by substitution forth and back."""
    one = np.float32(1)
    for row in range(len(x)):
        aim = repeated(2) * load(solution, row, 0) - load(state, row, 0)
        store(x, row, 0, load(pull, row, 0) + repeated(STIFFNESS) * aim)
    for top in range(0, len(lower), _ROWS):
        p, q, r, s = lower[top], lower[top + 1], lower[top + 2], lower[top + 3]
        a, b, c, d = load(x, top, 0), load(x, top + 1, 0), load(x, top + 2, 0), load(x, top + 3, 0)
        for k in range(top):
            known = load(x, k, 0)
            a, b = a - repeated(p[k]) * known, b - repeated(q[k]) * known
            c, d = c - repeated(r[k]) * known, d - repeated(s[k]) * known
        for at, vector in enumerate((a, b, c, d)):
            row = top + at
            for k in range(top, row):
                vector -= repeated(lower[row, k]) * load(x, k, 0)
            store(x, row, 0, vector * repeated(one / lower[row, row]))
    for top in range(len(lower) - _ROWS, -1, -_ROWS):
        for row in range(top + _ROWS - 1, top - 1, -1):
            vector = load(x, row, 0)
            for k in range(row + 1, top + _ROWS):
                vector -= repeated(lower[k, row]) * load(x, k, 0)
            store(x, row, 0, vector * repeated(one / lower[row, row]))
        p, q, r, s = lower[top], lower[top + 1], lower[top + 2], lower[top + 3]
        a, b, c, d = load(x, top, 0), load(x, top + 1, 0), load(x, top + 2, 0), load(x, top + 3, 0)
        for k in range(top):
            rest = load(x, k, 0) - repeated(p[k]) * a - repeated(q[k]) * b
            store(x, k, 0, rest - repeated(r[k]) * c - repeated(s[k]) * d)
