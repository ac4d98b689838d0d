"""Single-index regression, y ≈ link(w · x), by penalised Gauss-Newton.

The first input has a mean near one and keeps the weight one, which fixes the scale of the index.
The link is a table of `KNOTS` values on [0, `SPAN`], read linearly between and flat beyond them.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dposv

from galecast.numerics.arrays import FloatArray, IntArray
from galecast.numerics.jit import jit
from galecast.numerics.simd.tiles import TILE_HEIGHT, TILE_WIDTH, add_tile
from galecast.numerics.simd.vectors import (
    LANES,
    aligned_zeros,
    load,
    repeated,
    store,
    total,
    with_first,
)

KNOTS = 33
SPAN = 3.2
ROUGH_STEPS, ROUGH_CASES = 2, 1700
"""The first steps are far from the optimum, so they see only a sample of at least this size."""
WEIGHT_RIDGE = 30.0
SCARCE_CASES = 5000
ROUGHNESS = 100.0
SLOPE_RIDGE = 3.0

_SPACING = SPAN / (KNOTS - 1)
_BLOCK = 96
_SLOPES, _BENDS = (np.diff(np.eye(KNOTS), order, axis=0) for order in (1, 2))
# The slope term levels the link off where there are no cases, instead of extending its trend.
_LINK_PENALTY = ROUGHNESS * _BENDS.T @ _BENDS + SLOPE_RIDGE * _SLOPES.T @ _SLOPES


def read_link(link: FloatArray, index: FloatArray) -> FloatArray:
    """The table `link` at each entry of the one-dimensional `index`; NaN stays NaN."""
    values = np.empty(len(index), np.float32)
    _read(values, np.array(link, np.float32), index)
    return values


def fit_single_index(
    inputs: FloatArray, targets: FloatArray, case_weight: float, bounds: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Weights (folds + 1, inputs) and links (folds + 1, KNOTS); `inputs` is (cases, inputs).

    Fold `f` is the cases `bounds[f]:bounds[f + 1]`. The last row is fitted on every case. Row `f`
    is one Newton step from there on the cases outside fold `f`, which removes that fold's influence
    to first order. `case_weight` is below one where cases are so close in time that they repeat
    each other.
    """
    free, targets = inputs.shape[1] - 1, targets.astype(np.float32)
    if spare := -inputs.shape[1] % LANES:
        inputs = np.pad(inputs, ((0, 0), (0, spare)))
    inputs = np.ascontiguousarray(inputs, np.float32)
    scarcity = 1 + SCARCE_CASES / (case_weight * len(targets))
    penalty = np.zeros((free + KNOTS, free + KNOTS))
    penalty[:free, :free] = WEIGHT_RIDGE * scarcity * (targets.var() + 1e-6) * np.eye(free)
    penalty[free:, free:] = _LINK_PENALTY
    penalty /= case_weight
    # A flat link has no slope, so the first step fits the link alone.
    solution = np.concatenate([np.zeros(free), np.full(KNOTS, targets.mean())])
    stride = max(1, len(targets) // ROUGH_CASES)
    sample = np.ascontiguousarray(inputs[::stride]), np.ascontiguousarray(targets[::stride])
    for _ in range(ROUGH_STEPS):
        solution = solution + _step(stride * _gram(*sample, solution), penalty, solution)
    solution = solution + _step(_gram(inputs, targets, solution), penalty, solution)
    grams = [_gram(inputs[a:b], targets[a:b], solution) for a, b in pairwise(bounds)]
    whole = np.sum(grams, axis=0)
    rests = [whole - gram if (whole - gram).any() else whole for gram in grams]
    solutions = solution + np.array([_step(gram, penalty, solution) for gram in [*rests, whole]])
    return np.insert(solutions[:, :free], 0, 1, axis=1), solutions[:, free:]


@jit
def _locate(index: np.float32) -> tuple[int, np.float32]:
    """The knot below an index, and the share of the way to the next; NaN for NaN."""
    position = index / np.float32(_SPACING)
    if not position > 0:
        return 0, np.float32(0) * position
    position = min(position, np.float32(KNOTS - 1.001))
    return int(position), position - np.float32(int(position))


@jit
def _read(values: FloatArray, link: FloatArray, index: FloatArray) -> None:
    for case in range(len(index)):
        knot, share = _locate(index[case])
        values[case] = link[knot] + share * (link[knot + 1] - link[knot])


@jit
def _gram(inputs: FloatArray, targets: FloatArray, solution: FloatArray) -> FloatArray:
    """The products of the Jacobian's columns and, last, the residuals.

    A case touches only two knots, so their columns are never made. The rows of `inputs` are whole
    vectors. The first weight is fixed, so the residual takes the place of its slope.
    """
    free, width = len(solution) - KNOTS, -(-inputs.shape[1] // TILE_WIDTH) * TILE_WIDTH
    weights, link = aligned_zeros(1, width), solution[free:].astype(np.float32)
    for at in range(free + 1):
        weights[0, at] = solution[at - 1] if at else 1
    rows, dense = aligned_zeros(_BLOCK, width), aligned_zeros(width, width)
    mixed, gram = aligned_zeros(KNOTS, width), np.zeros((len(solution) + 1, len(solution) + 1))
    flat = link.min() == link.max()
    for begin in range(0, len(targets), _BLOCK):
        own = slice(begin, min(begin + _BLOCK, len(targets)))
        _linearise(rows, mixed, gram[free:, free:], inputs[own], targets[own], weights, link)
        for left in range(0, 0 if flat else free + 1, TILE_WIDTH):
            for top in range(left, free + 1, TILE_HEIGHT):
                add_tile(rows, dense, own.stop - begin, top, left)
    for i in range(free + 1):
        for j in range(i + 1):
            gram[i - 1, j - 1] = gram[j - 1, i - 1] = dense[i, j]
        for knot in range(KNOTS):
            gram[i - 1, free + knot] = gram[free + knot, i - 1] = mixed[knot, i]
    return gram


@jit
def _linearise(
    rows: FloatArray, mixed: FloatArray, knots: FloatArray, inputs: FloatArray,
    targets: FloatArray, weights: FloatArray, link: FloatArray,
) -> None:  # fmt: skip
    """Fill `rows` with each case's residual, then its slope by each free weight.

    The products of the knots' shares are added to `knots`, and those with `rows` to `mixed`.
    """
    for case in range(len(targets)):
        terms = repeated(0)
        for left in range(0, inputs.shape[1], LANES):
            terms += load(weights, 0, left) * load(inputs, case, left)
        rows[case, 0] = total(terms)
    for case in range(len(targets)):
        knot, share = _locate(rows[case, 0])
        rise, rest = link[knot + 1] - link[knot], np.float32(1) - share
        slope = repeated(rise * np.float32(1 / _SPACING))
        for left in range(0, inputs.shape[1], LANES):
            row = slope * load(inputs, case, left)
            if not left:
                row = with_first(row, targets[case] - link[knot] - share * rise)
            store(rows, case, left, row)
            store(mixed, knot, left, load(mixed, knot, left) + repeated(rest) * row)
            store(mixed, knot + 1, left, load(mixed, knot + 1, left) + repeated(share) * row)
        knots[knot, knot] += rest * rest
        knots[knot, knot + 1] += rest * share
        knots[knot + 1, knot] += rest * share
        knots[knot + 1, knot + 1] += share * share


def _step(gram: FloatArray, penalty: FloatArray, solution: FloatArray) -> FloatArray:
    system, pull = gram[:-1, :-1] + penalty, gram[:-1, -1] - penalty @ solution
    _, step, indefinite = dposv(system.T, pull)
    return np.asarray(np.linalg.solve(system, pull) if indefinite else step)
