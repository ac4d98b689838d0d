"""The Lasso on a Gram matrix, by coordinate descent on a working set.

Every function minimises `b' gram b / 2 - cross' b + sum(penalties * |b|)`. With the covariances
from `gram.centre`, a penalty is scikit-learn's `alpha`. A column with no variance or an infinite
penalty gets a zero.
"""

import numpy as np

from galecast.numerics.arrays import FloatArray, IntArray
from galecast.numerics.jit import jit_vectorised

TOLERANCE = 1e-12
_MOST_ROUNDS = 200
_FEWEST_ENTRANTS = 12
NO_VARIANCE = 1e-14
_COLLINEAR = 1e-9


def lasso(
    gram: FloatArray,
    cross: FloatArray,
    penalties: FloatArray | float,
    start: FloatArray | None = None,
    tolerance: float = TOLERANCE,
) -> FloatArray:
    """Coefficients for `cross` of shape (columns,), or (problems, columns) on one Gram matrix.

    `penalties` and `start` broadcast against `cross`. Without `start`, each problem starts from
    the solution of the one before. The search ends when no single coefficient can explain
    `tolerance` times the variance that the best column explains alone.
    """
    shape = np.broadcast_shapes(cross.shape, np.shape(penalties))
    cross_rows, penalty_rows, solutions = arrays = np.empty((3, *shape))
    cross_rows[...] = cross
    penalty_rows[...] = penalties
    solutions[...] = 0.0 if start is None else start
    if solutions.size:
        gram = np.ascontiguousarray(gram, dtype=np.float64)
        _solve_each(gram, arrays.reshape(3, -1, shape[-1]), start is None, tolerance)
    return np.array(solutions)


@jit_vectorised
def _solve_each(gram: FloatArray, problems: FloatArray, chained: bool, tolerance: float) -> None:
    crosses, penalties, solutions = problems[0], problems[1], problems[2]
    size = len(gram)
    inverse = np.zeros(size)
    for j in range(size):
        if gram[j, j] > NO_VARIANCE:
            inverse[j] = 1.0 / gram[j, j]
    for problem in range(len(solutions)):
        cross, beta = crosses[problem], solutions[problem]
        scale = 0.0
        for j in range(size):
            scale = max(scale, cross[j] ** 2 * inverse[j])
            if chained and problem:
                beta[j] = solutions[problem - 1, j]
            if inverse[j] == 0.0 or penalties[problem, j] == np.inf:
                beta[j] = 0.0
        solve_in_place(gram, inverse, cross, penalties[problem], beta, tolerance * scale)


@jit_vectorised
def solve_in_place(
    gram: FloatArray,
    inverse: FloatArray,
    cross: FloatArray,
    penalties: FloatArray,
    beta: FloatArray,
    enough: float,
) -> None:
    """Improve `beta` until no coefficient can explain `enough` more; for use from compiled code.

    `inverse` holds the reciprocals of the diagonal, and 0 for columns to leave alone. Rounds
    alternate between checking every column and descending on the few that matter.
    """
    size = len(beta)
    slope, gains, chosen = np.empty(size), np.empty(size), np.empty(size, np.int64)
    for _ in range(_MOST_ROUNDS):
        count = 0
        for j in range(size):
            slope[j] = cross[j]
        for j in range(size):
            if beta[j] != 0.0:
                chosen[count] = j
                count += 1
                _subtract(slope, beta[j], gram[j])
        best = 0.0
        for j in range(size):
            if beta[j] == 0.0:
                gains[j] = max(abs(slope[j]) - penalties[j], 0.0) ** 2 * inverse[j]
                best = max(best, gains[j])
            else:
                gains[j] = 0.0
                best = max(best, (slope[j] - np.copysign(penalties[j], beta[j])) ** 2 * inverse[j])
        if best <= enough:
            return
        count = _admit(gains, chosen, count, best)
        _descend(gram, chosen[:count], slope, penalties, beta, enough)


@jit_vectorised
def _admit(gains: FloatArray, chosen: IntArray, count: int, best: float) -> int:
    """Append the columns with the largest gains to `chosen`, and return its new length."""
    wanted = count + max(_FEWEST_ENTRANTS, count // 2)
    bar = best
    for _ in range(12):
        bar /= 4
        for j in range(len(gains)):
            if gains[j] > bar and count < 2 * wanted:
                gains[j] = 0.0
                chosen[count] = j
                count += 1
        if count >= wanted:
            break
    return count


@jit_vectorised
def _descend(
    gram: FloatArray,
    chosen: IntArray,
    slopes: FloatArray,
    penalties: FloatArray,
    beta: FloatArray,
    enough: float,
) -> None:
    """Sweep a compact copy of the working set, for about as long as a Newton step takes."""
    size = len(chosen)
    block = np.empty((size, size))
    slope, value, penalty, inverse = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        j = chosen[i]
        slope[i], value[i], penalty[i] = slopes[j], beta[j], penalties[j]
        inverse[i] = 1.0 / gram[j, j]
        for k in range(size):
            block[i, k] = gram[j, np.uint64(chosen[k])]
    period = 6 + size // 4
    order = np.arange(size)
    for sweep in range(1, 4 * period):
        # In a fixed order, columns with a strong common factor keep undoing each other's steps.
        _shuffle(order, sweep)
        largest = 0.0
        for turn in range(size):
            i = int(order[turn])
            pull = slope[i] + block[i, i] * value[i]
            updated = np.copysign(max(abs(pull) - penalty[i], 0.0), pull) * inverse[i]
            step = updated - value[i]
            if step != 0.0:
                value[i] = updated
                largest = max(largest, step * step * block[i, i])
                for k in range(size):
                    slope[k] -= step * block[i, k]
        if largest <= enough / 4:
            break
        if sweep % period == 0:
            _newton_step(block, slope, penalty, value)
    for i in range(size):
        beta[chosen[i]] = value[i]


@jit_vectorised
def _newton_step(
    gram: FloatArray, slope: FloatArray, penalty: FloatArray, value: FloatArray
) -> None:
    """Move towards the optimum for the present signs, stopping where a sign would change.

    Lags of one series are so alike that coordinate descent alone crawls. Columns that the others
    already span are held still.
    """
    size = len(value)
    lower, step, support = np.empty((size, size)), np.empty(size), np.empty(size, np.int64)
    count = 0
    for j in range(size):
        if value[j] == 0.0:
            continue
        pivot, pull = gram[j, j], slope[j] - np.copysign(penalty[j], value[j])
        for i in range(count):
            entry = gram[j, support[i]]
            for k in range(i):
                entry -= lower[count, k] * lower[i, k]
            entry *= lower[i, i]
            lower[count, i] = entry
            pivot -= entry * entry
            pull -= entry * step[i]
        if pivot > _COLLINEAR * gram[j, j]:
            lower[count, count] = 1.0 / np.sqrt(pivot)
            step[count], support[count] = pull * lower[count, count], j
            count += 1
    share, blocked = 1.0, -1
    for i in range(count - 1, -1, -1):
        step[i] *= lower[i, i]
        _subtract(step[:i], step[i], lower[i])
        j = support[i]
        if penalty[j] > 0.0 and value[j] * (value[j] + share * step[i]) < 0.0:
            share, blocked = -value[j] / step[i], j
    for i in range(count):
        value[support[i]] += share * step[i]
        _subtract(slope, share * step[i], gram[support[i]])
    if blocked >= 0:
        value[blocked] = 0.0


@jit_vectorised
def _shuffle(order: IntArray, seed: int) -> None:
    """With a congruential generator of its own, so that threads cannot change a result."""
    for i in range(1, len(order)):
        seed = (seed * 1664525 + 1013904223) & 0xFFFFFFFF
        j = (seed * (i + 1)) >> 32
        order[i], order[j] = order[j], order[i]


@jit_vectorised
def _subtract(total: FloatArray, factor: float, row: FloatArray) -> None:
    for k in range(len(total)):
        total[k] -= factor * row[k]
