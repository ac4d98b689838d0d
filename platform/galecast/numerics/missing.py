"""Statistics of values among which NaN is missing."""

import numpy as np

from galecast.numerics.arrays import FloatArray


def known_mean(values: FloatArray, axis: int = 0, empty: float = np.nan) -> FloatArray:
    """Like `np.nanmean`, but `empty`, and no warning, where nothing is known."""
    count = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.where(count, np.nansum(values, axis=axis) / np.maximum(count, 1), empty)


def quantile(known: FloatArray, levels: FloatArray | float) -> FloatArray:
    """Like `np.quantile` of one-dimensional values without NaN, and far quicker for a few."""
    position = np.multiply(levels, len(known) - 1)
    below, ordered = position.astype(np.int64), np.sort(known)
    low, high = ordered[below], ordered[np.minimum(below + 1, len(known) - 1)]
    return np.asarray(low + (position - below) * (high - low))
