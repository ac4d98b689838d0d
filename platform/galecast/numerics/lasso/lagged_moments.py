"""Kernel-weighted moments of lagged series, in one pass and with no design matrix.

Rows that share their kernel weights form a *cell*. Each cell's products are summed once, and each
kernel's moments are a weighted sum of the cells'.
"""

import numpy as np

from galecast.numerics.arrays import FloatArray, IntArray
from galecast.numerics.jit import jit_vectorised
from galecast.numerics.simd.tiles import TILE_HEIGHT, TILE_WIDTH, add_tile
from galecast.numerics.simd.vectors import aligned_zeros

_ROWS_AT_ONCE = 96
_NEGLIGIBLE = 1e-5


def lagged_moments(
    series: FloatArray,
    lags: IntArray,
    issues: IntArray,
    targets: FloatArray,
    cells: IntArray,
    weights: FloatArray,
) -> FloatArray:
    """Float32 moments (see `gram`) for each kernel, shape (kernels, size, size).

    Row `r` is `series[issues[r] - lag]` for each lag in turn, then `targets[r]`. It has the
    weights `weights[cells[r]]`. Shapes: `series` (time, sites), `targets` (rows, horizons),
    `weights` (cells, kernels). Series should be near zero on average, to keep their precision.
    """
    if len(issues) and (issues.min() < lags.max() or issues.max() - lags.min() >= len(series)):
        raise IndexError("a lag reaches outside the series")
    size = 1 + series.shape[1] * len(lags) + targets.shape[1]
    width = -(-size // TILE_WIDTH) * TILE_WIDTH
    # NumPy sorts 16-bit keys by radix, several times faster.
    order = np.argsort(cells.astype(np.uint16) if len(weights) < 2**16 else cells, kind="stable")
    ends = np.cumsum(np.bincount(cells, minlength=len(weights)))
    sums = np.zeros((weights.shape[1], size, size), np.float32)
    _accumulate(
        np.ascontiguousarray(series, np.float32), lags.astype(np.int64), issues.astype(np.int64),
        np.ascontiguousarray(targets, np.float32), order, ends,
        np.ascontiguousarray(weights, np.float32),
        aligned_zeros(_ROWS_AT_ONCE, width), aligned_zeros(width, width), sums,
    )  # fmt: skip
    return sums


@jit_vectorised
def _accumulate(
    series: FloatArray, lags: IntArray, issues: IntArray, targets: FloatArray, order: IntArray,
    ends: IntArray, weights: FloatArray, rows: FloatArray, products: FloatArray, sums: FloatArray,
) -> None:  # fmt: skip
    size, begin = sums.shape[1], 0
    for cell in range(len(ends)):
        if ends[cell] == begin:
            continue
        while begin < ends[cell]:
            count = min(len(rows), ends[cell] - begin)
            _gather(series, lags, issues, targets, order[begin : begin + count], rows)
            for left in range(0, size, TILE_WIDTH):
                for top in range(left, size, TILE_HEIGHT):
                    add_tile(rows, products, count, top, left)
            begin += count
        for kernel in range(len(sums)):
            weight = weights[cell, kernel]
            if weight > _NEGLIGIBLE:
                for i in range(size):
                    for j in range(i + 1):
                        sums[kernel, i, j] += weight * products[i, j]
        for i in range(size):
            for j in range((i // TILE_WIDTH + 1) * TILE_WIDTH):
                products[i, j] = 0
    for kernel in range(len(sums)):
        for i in range(size):
            for j in range(i):
                sums[kernel, j, i] = sums[kernel, i, j]


@jit_vectorised
def _gather(
    series: FloatArray, lags: IntArray, issues: IntArray, targets: FloatArray, chosen: IntArray,
    rows: FloatArray,
) -> None:  # fmt: skip
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    sites = series.shape[1]
    for r in range(len(chosen)):
        row = chosen[r]
        rows[r, 0] = 1
        for k in range(len(lags)):
            time = issues[row] - lags[k]
            for site in range(sites):
                rows[r, np.uint64(1 + k * sites + site)] = series[time, site]
        for k in range(targets.shape[1]):
            rows[r, np.uint64(1 + len(lags) * sites + k)] = targets[row, k]
