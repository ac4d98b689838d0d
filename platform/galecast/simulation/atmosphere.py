"""Simulated weather that travels across the map.

A field is a sum of plane waves whose amplitudes wander and whose phases are carried along by one
steering wind. What passes an upwind farm therefore reaches its neighbours a little later.
"""

import numpy as np
from scipy.signal import lfilter

from galecast.domain.arrays import FloatArray
from galecast.domain.times import HOUR

WAVES = 48


def wander(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> FloatArray:
    """Unit-variance noise along the last axis, forgetting over `memory` steps."""
    keep = np.exp(-1 / memory)
    shocks = rng.standard_normal(shape, dtype=np.float32)
    shocks[..., 1:] *= np.sqrt(1 - keep**2)
    series: FloatArray = lfilter(np.ones(1, "f4"), np.array([1, -keep], "f4"), shocks, axis=-1)
    return series


class Atmosphere:
    """Fields over `positions` (km, shape (sites, 2)) for `size` steps of `step` seconds."""

    def __init__(
        self, rng: np.random.Generator, positions: FloatArray, size: int, step: int
    ) -> None:
        self._rng, self._positions, self._size, self._step = rng, positions, size, step
        # Mostly from the west-south-west, veering over days.
        self.heading = np.radians(20 + 55 * wander(rng, (size,), 60 * HOUR / step))
        km_per_step = 40 * step / HOUR
        self._drift = km_per_step * np.cumsum([np.cos(self.heading), np.sin(self.heading)], axis=1)

    def field(self, wavelengths_km: tuple[float, float], lifetime: int) -> FloatArray:
        """A unit-variance travelling field, shape (sites, size); `lifetime` is in seconds."""
        rng, (shortest, longest) = self._rng, np.log(wavelengths_km)
        number = 2 * np.pi / np.exp(rng.uniform(shortest, longest, WAVES))
        angle = rng.uniform(0, 2 * np.pi, WAVES)
        vectors = number * np.array([np.cos(angle), np.sin(angle)])
        real, imaginary = wander(rng, (2, WAVES, self._size), lifetime / self._step)
        in_time = (real + 1j * imaginary) * np.exp(-1j * (vectors.T @ self._drift))
        in_space = self._positions @ vectors
        left = np.hstack([np.cos(in_space), -np.sin(in_space)]) / np.sqrt(WAVES)
        return np.asarray(left.astype("f4") @ np.vstack([in_time.real, in_time.imag]).astype("f4"))
