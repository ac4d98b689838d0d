"""Sums of products, from which linear models are fitted without going back to the rows.

The *moments* of rows `x` with weights `w` are `sum(w [1, x]' [1, x])`: entry (0, 0) is the total
weight and the rest of row 0 the column sums. Targets are columns like any other, by custom the
last. Moments add, so all the data but one fold is `total - fold`.
"""

import numpy as np

from galecast.numerics.arrays import FloatArray, IntArray

_BLOCK = 4096


def moments(rows: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Float64 moments of finite `rows` (rows, columns), shape (columns + 1, columns + 1).

    Products are taken in the precision of `rows`, about the mean of a few of them.
    """
    size = rows.shape[1] + 1
    total = np.zeros((size, size))
    if not len(rows):
        return total
    origin = rows[:: 1 + len(rows) // 64].mean(axis=0)
    for begin in range(0, len(rows), _BLOCK):
        part = rows[begin : begin + _BLOCK]
        block = np.empty_like(part, shape=(len(part), size))
        block[:, 0] = 1
        np.subtract(part, origin, out=block[:, 1:])
        if weights is not None:
            block *= np.sqrt(weights[begin : begin + _BLOCK, None], dtype=block.dtype)
        total += block.T @ block
    total[1:] += origin[:, None] * total[0]
    total[:, 1:] += total[:, :1] * origin
    return total


def moments_by_group(
    rows: FloatArray, groups: IntArray, count: int, weights: FloatArray | None = None
) -> FloatArray:
    """Moments of each fold or bin, shape (count, columns + 1, columns + 1).

    Rows whose group is negative are left out, and may hold NaN.
    """
    members = (np.flatnonzero(groups == group) for group in range(count))
    return np.stack([moments(rows[m], None if weights is None else weights[m]) for m in members])


def centre(sums: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Means (..., columns) and covariances (..., columns, columns) from moments; 0 if empty."""
    weight = np.maximum(sums[..., :1, :1], 1e-30, dtype=np.float64)
    means = sums[..., :1, 1:] / weight
    covariances = sums[..., 1:, 1:] / weight
    covariances -= means * means.swapaxes(-1, -2)
    return means[..., 0, :], covariances


def ridge(gram: FloatArray, cross: FloatArray, penalties: FloatArray | float) -> FloatArray:
    """Solve `(gram + diag(penalties)) b = cross`, with `cross` (..., columns, targets).

    A trace of extra penalty keeps constant and duplicated columns solvable.
    """
    system = gram.astype(np.float64)
    diagonal = np.einsum("...ii->...i", system)
    diagonal += penalties + 1e-9 * np.abs(diagonal) + 1e-12
    return np.linalg.solve(system, cross)


def squared_error(
    sums: FloatArray, coefficients: FloatArray, intercepts: FloatArray | float, target: int = -1
) -> FloatArray:
    """Weighted sum of squared errors over the rows behind the moments `sums`, for each model.

    `coefficients` (models, inputs) apply to the first columns; `target` counts from the end.
    """
    used = np.flatnonzero(coefficients.any(axis=0))
    index = np.concatenate([[0], used + 1, [target]])
    residual = np.full((len(coefficients), len(index)), -1.0)
    residual[:, 0] = intercepts
    residual[:, 1:-1] = coefficients[:, used]
    errors: FloatArray = ((residual @ sums[index][:, index]) * residual).sum(axis=1)
    return errors
