"""Corrects a linear forecast by its own level.

Near zero and near capacity a farm hardly answers to the wind, and in between it answers steeply.
So the first forecast `z`, a sum of one contribution `c[g]` per group of columns, becomes

    z + sum over k of hat[k](z) * (gains[k, 0] + sum over g of gains[k, 1 + g] * c[g])

with `LEVELS` triangular kernels spread evenly over `span`, the usual range of the target.
"""

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.numerics.jit import jit
from galecast.numerics.regression.gram import ridge
from galecast.numerics.simd.products import add_dots, mirrored
from galecast.numerics.simd.vectors import LANES, aligned_zeros

LEVELS = 4
GAIN_RIDGE = 150.0
GAIN_SMOOTHING = 30.0

_BLOCK = 256
_SLOPES = np.diff(np.eye(LEVELS), axis=0)
_ACROSS_LEVELS = GAIN_RIDGE * np.eye(LEVELS) + GAIN_SMOOTHING * _SLOPES.T @ _SLOPES


def level_kernels(first: FloatArray, span: FloatArray) -> FloatArray:
    """Kernel weights that sum to one, shape (..., LEVELS, cases), of `first` (..., cases)."""
    low, high = span[..., :1], span[..., 1:]
    position = ((first - low) * ((LEVELS - 1) / (high - low))).clip(0, LEVELS - 1)
    distance = np.abs(position[..., None, :] - np.arange(LEVELS, dtype=np.float32)[:, None])
    weights: FloatArray = np.maximum(1 - distance, 0, out=distance)
    return weights


def gains_at(parts: FloatArray, gains: FloatArray, span: FloatArray) -> FloatArray:
    """The offset, then each group's gain: shape (..., 1 + groups, cases)."""
    return gains.mT @ level_kernels(parts.sum(axis=-2), span)


def corrected(parts: FloatArray, gains: FloatArray, span: FloatArray) -> FloatArray:
    """Shape (..., cases), of `parts` (..., groups, cases) and `gains` (..., LEVELS, 1 + groups)."""
    local = gains_at(parts, gains, span)
    forecast: FloatArray = local[..., 0, :] + (parts * (1 + local[..., 1:, :])).sum(axis=-2)
    return forecast


def fit_gains(
    parts: FloatArray, firsts: FloatArray, targets: FloatArray, span: FloatArray, bounds: IntArray,
    repeats: FloatArray,
) -> FloatArray:  # fmt: skip
    """Gains without each fold, then from all: shape (folds + 1, horizons, LEVELS, 1 + groups).

    `parts` (horizons, groups, cases) are those of the first forecast, `firsts` (folds, horizons,
    cases) that forecast as fitted without each fold, and `targets` is (horizons, cases). Fold `f`
    is the cases `bounds[f]:bounds[f + 1]`. `repeats` is, for each horizon, how many successive
    cases are worth one independent case.
    """
    present = np.flatnonzero(parts.any(axis=(0, 2)))
    width, fits = 1 + len(present), np.arange(len(bounds))
    size = LEVELS * width
    grams = np.zeros((len(fits), len(targets), size + len(fits), size + len(fits)))
    _accumulate(grams, parts, present, firsts, targets, span, bounds)
    grams[-1] = grams.sum(axis=0)
    grams[:-1] = grams[-1] - grams[:-1]

    units = np.ones(width)
    units[0] = (4 / (span[1] - span[0])) ** 2
    penalty = (_ACROSS_LEVELS[:, None, :, None] * np.diag(units)[:, None]).reshape(size, size)
    noise = repeats * grams[-1, :, -1, -1] / targets.shape[1]
    systems = mirrored(grams[..., :size, :size]) + noise[:, None, None] * penalty
    found = ridge(systems, grams[fits, :, size + fits, :size, None], 0.0)
    gains = np.zeros((*found.shape[:2], LEVELS, 1 + parts.shape[1]), np.float32)
    gains[..., np.append(0, 1 + present)] = found.reshape(*gains.shape[:-1], width)
    return gains


@jit
def _accumulate(
    grams: FloatArray, parts: FloatArray, present: IntArray, firsts: FloatArray,
    targets: FloatArray, span: FloatArray, bounds: IntArray,
) -> None:  # fmt: skip
    """By fold and horizon, the products of the weighed parts and then of each fit's errors."""
    size, folds = LEVELS * (1 + len(present)), len(firsts)
    rows = aligned_zeros(size + folds + 1, _BLOCK + LANES)
    for horizon in range(len(targets)):
        for fold in range(folds):
            for begin in range(bounds[fold], bounds[fold + 1], _BLOCK):
                count = min(_BLOCK, bounds[fold + 1] - begin)
                _weigh(rows, parts[horizon], present, span, begin, count)
                target = targets[horizon, begin:]
                for fit in range(folds):
                    errors, first = rows[size + fit], firsts[fit, horizon, begin:]
                    for case in range(count):
                        errors[case] = target[case] - first[case]
                errors = rows[-1]
                for case in range(count):
                    errors[case] = target[case] - errors[case]
                whole = -(-count // LANES) * LANES
                rows[:, count:whole] = 0
                add_dots(grams[fold, horizon], rows, rows, 0, whole, True)


@jit
def _weigh(
    rows: FloatArray, parts: FloatArray, present: IntArray, span: FloatArray, begin: int, count: int
) -> None:
    """Fill the first `rows` with each level's kernel, and that times each of the `present` parts.

    The last row gets the sum of the parts.
    """
    first = rows[-1]
    first[:] = 0
    for group in present:
        part = parts[group, begin:]
        for case in range(count):
            first[case] += part[case]
    zero, one, top = np.float32(0), np.float32(1), np.float32(LEVELS - 1)
    low, scale = span[0], top / (span[1] - span[0])
    for level in range(LEVELS):
        row, centre = level * (1 + len(present)), np.float32(level)
        kernel = rows[row]
        for case in range(count):
            distance = abs(min(max((first[case] - low) * scale, zero), top) - centre)
            kernel[case] = max(one - distance, zero)
        for at, group in enumerate(present):
            product, part = rows[row + 1 + at], parts[group, begin:]
            for case in range(count):
                product[case] = kernel[case] * part[case]
