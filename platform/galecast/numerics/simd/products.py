"""Products of matrices with few rows and many cases, for which BLAS mostly moves data."""

import numpy as np

from galecast.numerics.arrays import FloatArray
from galecast.numerics.jit import jit
from galecast.numerics.simd.vectors import LANES, load, repeated, store, total


@jit
def multiply(out: FloatArray, weights: FloatArray, table: FloatArray, begin: int, end: int) -> None:
    """Set `out[:, begin:end]` to `weights @ table[:, begin:end]`.

    All are float32, and the cases are a whole number of vectors.
    """
    last = len(weights) - 1
    for top in range(0, len(weights), 5):
        rows = top, min(top + 1, last), min(top + 2, last), min(top + 3, last), min(top + 4, last)
        p, q, r, s, t = rows
        for case in range(begin, end, LANES):
            a = b = c = d = e = repeated(0)
            for k in range(len(table)):
                own = load(table, k, case)
                a, b = a + repeated(weights[p, k]) * own, b + repeated(weights[q, k]) * own
                c, d = c + repeated(weights[r, k]) * own, d + repeated(weights[s, k]) * own
                e += repeated(weights[t, k]) * own
            for at, vector in enumerate((a, b, c, d, e)):
                store(out, rows[at], case, vector)


@jit
def add_dots(
    sums: FloatArray, one: FloatArray, other: FloatArray, begin: int, end: int, lower: bool
) -> None:
    """Add `one[:, begin:end] @ other[:, begin:end].T` to `sums`; if `lower`, to that triangle.

    Both are float32, and the cases are a whole number of vectors.
    """
    for top in range(0, len(one), 2):
        below, width = min(top + 1, len(one) - 1), top + 1 if lower else len(other)
        for left in range(0, width, 2):
            right = min(left + 1, len(other) - 1)
            a = b = c = d = repeated(0)
            for case in range(begin, end, LANES):
                first, second = load(other, left, case), load(other, right, case)
                own = load(one, top, case)
                a, b = a + own * first, b + own * second
                own = load(one, below, case)
                c, d = c + own * first, d + own * second
            sums[top, left] += total(a)
            if right > left and (right <= top or not lower):
                sums[top, right] += total(b)
            if below > top:
                sums[below, left] += total(c)
                if right > left:
                    sums[below, right] += total(d)


def mirrored(lower: FloatArray) -> FloatArray:
    """The symmetric matrices (..., size, size) of which only the lower triangles are filled."""
    return np.where(np.tri(lower.shape[-1], dtype=bool), lower, lower.mT)
