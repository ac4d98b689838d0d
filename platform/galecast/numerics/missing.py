"""Statistics of values among which NaN is missing."""

import numpy as np

from galecast.numerics.arrays import FloatArray


def known_mean(values: FloatArray, axis: int = 0, empty: float = np.nan) -> FloatArray:
    """Like `np.nanmean`, but `empty`, and no warning, where nothing is known."""
    count = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.where(count, np.nansum(values, axis=axis) / np.maximum(count, 1), empty)
