"""A turbine's power curve by the method of bins (IEC 61400-12-1)."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from galecast.numerics.arrays import FloatArray

BIN_WIDTH = 0.5
FEWEST_PER_BIN = 3
SLOPE_SPAN = 2.0


class BinnedCurve(NamedTuple):
    """Ascending speeds (m/s) and the power there, per unit; linear between, flat outside."""

    speed: FloatArray
    power: FloatArray

    def expected(self, mean: FloatArray, deviation: FloatArray) -> FloatArray:
        """Mean power when the speed is normal, by Gauss-Hermite quadrature."""
        nodes, weights = roots_hermitenorm(15)
        power = np.interp(mean[..., None] + deviation[..., None] * nodes, self.speed, self.power)
        return np.asarray(power @ weights / weights.sum())


def bin_curve(speed: FloatArray, power: FloatArray) -> BinnedCurve | None:
    """Mean speed and power of each well-filled bin; None if there are fewer than two. NaN is missing.

    A curve that is still rising at the highest wind seen keeps its last slope up to full power.
    """
    known = np.isfinite(speed + power)
    speed, power = speed[known], power[known]
    bins = np.floor(speed / BIN_WIDTH + 0.5).astype(np.int64)
    counts = np.bincount(bins)
    full = counts >= FEWEST_PER_BIN
    if full.sum() < 2:
        return None
    speeds, powers = (np.bincount(bins, values)[full] / counts[full] for values in (speed, power))
    slope = (powers[-1] - np.interp(speeds[-1] - SLOPE_SPAN, speeds, powers)) / SLOPE_SPAN
    if slope > 0 and powers[-1] < 1:
        return BinnedCurve(
            np.append(speeds, speeds[-1] + (1 - powers[-1]) / slope), np.append(powers, 1.0)
        )
    return BinnedCurve(speeds, powers)
