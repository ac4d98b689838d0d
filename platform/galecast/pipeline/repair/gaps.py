"""Estimates missing, frozen and censored readings from earlier ones, other sites and weather.

An estimate is the regression on whichever variables of the site's profile are known, plus the
fading error that it made at the last good reading. A censored reading raises it to the mean of
what lies above that reading. Only the `lookback` steps before it count.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.history import History
from galecast.numerics.jit import jit
from galecast.pipeline.repair.readings import Readings, highest_value, memory
from galecast.pipeline.repair.site_statistics import EXPECTED, Profiles


class Source(IntEnum):
    """The best evidence behind a value."""

    MEASURED = 0
    EARLIER_READING = 1
    OTHER_SITES = 2
    NO_READING = 3


@dataclass(frozen=True, eq=False)
class Filled:
    """Values without gaps; their error `variance` and `source` at the positions asked for."""

    values: FloatArray
    variance: FloatArray
    source: IntArray


def lookback(step: int) -> int:
    """Steps to find the last good reading, and then to tell whether that one was stuck."""
    return 2 * memory(step)


def fill(
    history: History,
    readings: Readings,
    profiles: Profiles,
    rows: IntArray,
    expected: FloatArray | None = None,
    positions: IntArray | None = None,
) -> Filled:
    """Fill some rows; their donors must be in `history`. `expected` is shaped like the readings."""
    sites, step = history.sites[rows], history.grid.step
    donors = profiles.donors[sites]
    sources = np.column_stack([rows, history.rows(np.where(donors < 0, sites[:, None], donors))])
    variograms = profiles.variogram_at(sites, np.arange(memory(step) + 1), step)
    positions = np.array([], np.int64) if positions is None else positions
    values = readings.values[rows]
    variance = np.zeros((len(rows), len(positions)), np.float32)
    source = np.zeros(variance.shape, np.uint8)
    if expected is None:
        expected = np.empty((0, 0), np.float32)
    notes, stuck = np.empty((2, history.grid.size), np.float32), readings.stuck
    for at in np.flatnonzero(np.isnan(values).any(axis=1)):
        site, row = sites[at], rows[at]
        floor = np.empty(0, np.float32) if readings.floor is None else readings.floor[row]
        notes[:] = 0
        _fill(
            values[at], notes, readings.values[row], stuck[row], floor,
            readings.varying, expected, sources[at],
            profiles.mean[site], profiles.covariance[site], profiles.variance[site], variograms[at],
            highest_value(history),
        )  # fmt: skip
        variance[at], source[at] = notes[:, positions]
    return Filled(values, variance, source)


def fading(left: Any, whole: Any, least: Any, whole_change: Any, least_change: Any) -> Any:
    """The autocorrelation of a residual with variance `left`, for numbers or arrays.

    Its variogram is taken to lie between the profile's two as its variance lies between theirs.
    """
    share = np.minimum(np.maximum((left - least) / (whole - least + 1e-9), 0.0), 1.0)
    return np.maximum(1 - (share * whole_change + (1 - share) * least_change) / left, 0.0)


_fading = jit(fading)


@jit
def _fill(
    out: FloatArray, notes: FloatArray, own: FloatArray, stuck: BoolArray, floor: FloatArray,
    values: FloatArray, expected: FloatArray, rows: IntArray, mean: FloatArray,
    covariance: FloatArray, variance: FloatArray, variogram: FloatArray, upper_bound: float,
) -> None:  # fmt: skip
    """Fill one site's series, noting each estimate's variance and source."""
    count = len(mean) if len(expected) else EXPECTED
    swept, now, then = np.empty((count, count)), np.empty(count), np.empty(count)
    last, solved = -1, -1
    for time in range(len(out)):
        if not np.isnan(own[time]):
            last = time
            continue
        if stuck[time] and last == time - 1:
            # The repeats before the meter was known to be stuck were not readings either.
            while last > 0 and own[last - 1] == own[last]:
                last -= 1
        recent = last >= 0 and time - last < variogram.shape[1]
        known = 0
        for j in range(1, count):
            series = values[rows[j]] if j < EXPECTED else expected[rows[j - EXPECTED]]
            now[j], then[j] = series[time], series[last if recent else time]
            if covariance[j, j] > 0 and not np.isnan(now[j] + then[j]):
                known |= 1 << j
        if known != solved:
            _sweep(swept, covariance, known)
            solved = known
        estimate, earlier, left = float(mean[0]), float(mean[0]), swept[0, 0]
        for j in range(1, count):
            if known >> j & 1:
                estimate += swept[j, 0] * (now[j] - mean[j])
                earlier += swept[j, 0] * (then[j] - mean[j])
        source = Source.OTHER_SITES.value if known % (1 << EXPECTED) else Source.NO_READING.value
        if recent:
            age = time - last
            kept = _fading(left, variance[0], variance[1], variogram[0, age], variogram[1, age])
            estimate += kept * (own[last] - earlier)
            left *= 1 - kept * kept
            source = Source.EARLIER_READING.value
        if len(floor) and not np.isnan(floor[time]):
            estimate, left = _above(estimate, left, floor[time])
            source = Source.EARLIER_READING.value
        out[time] = min(max(estimate, 0.0), upper_bound)
        notes[0, time], notes[1, time] = left, source


@jit
def _above(mean: float, variance: float, floor: float) -> tuple[float, float]:
    """The mean and variance of a normal variable, given that it is not below `floor`."""
    deviation = math.sqrt(max(variance, 1e-8))
    # Far in the tail the estimate is simply wrong, and says little of how much higher the truth is.
    gap = min((floor - mean) / deviation, 1.0)
    rise = math.sqrt(2 / math.pi) * math.exp(-gap * gap / 2) / math.erfc(gap / math.sqrt(2))
    return floor + deviation * (rise - gap), variance * (1 - rise * (rise - gap))


@jit
def _sweep(out: FloatArray, covariance: FloatArray, known: int) -> None:
    """Regress variable 0 on those whose bit is set: column 0 gets its variance and the slopes."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            out[i, j] = covariance[i, j]
    for pivot in range(1, size):
        if known >> pivot & 1:
            scale = 1 / out[pivot, pivot]
            for j in range(size):
                out[pivot, j] *= scale
            for i in range(size):
                factor = out[i, pivot] if i != pivot else 0.0
                for j in range(size):
                    out[i, j] -= factor * out[pivot, j]
