"""What other farms and the weather say that a farm should be giving: its reference output.

The farm's own readings play no part, so the reference shows when they part from the wind.
"""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.models.inputs.target_weather import speed_at
from galecast.numerics.jit import jit
from galecast.pipeline.repair.readings import Readings
from galecast.pipeline.repair.site_statistics import EXPECTED, Profiles
from galecast.pipeline.repair.wind_response import WindResponses
from galecast.pipeline.states.habits import Habits


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference `output` and its error's standard `deviation`, as shares of capacity.

    Both have shape (rows, grid positions), and are NaN where there is no witness.
    """

    output: FloatArray
    deviation: FloatArray


@dataclass(frozen=True, eq=False)
class Witnesses:
    """What a version knows of how its farms follow each other and the wind.

    `profiles` and `habits` hold every site of the fleet, and `responses` the rows of the history.
    """

    profiles: Profiles
    habits: Habits
    responses: WindResponses

    def donor_rows(self, history: History, rows: IntArray) -> IntArray:
        """The rows of the donors of `rows`, which must be loaded: shape (rows, donors), or -1."""
        sites = history.sites[rows]
        donors = self.profiles.donors[sites]
        return np.where(donors < 0, -1, history.rows(np.where(donors < 0, sites[:, None], donors)))

    def reference(
        self, history: History, readings: Readings, rows: IntArray, times: IntArray | None = None
    ) -> Reference:
        """The reference of some rows at every grid position, or only at those of `times`."""
        sites, times = history.sites[rows], np.arange(history.grid.size) if times is None else times
        output, deviation = np.full((2, len(rows), history.grid.size), np.nan, np.float32)
        _reference(
            output, deviation, times, readings.varying, self.donor_rows(history, rows),
            self.profiles.mean[sites], self.profiles.covariance[sites],
            speed_at(history, rows, times, np.array([0]))[:, 0], self.responses.table[rows],
            self.responses.variance[rows],
        )  # fmt: skip
        return Reference(output, deviation)


@jit
def _reference(
    output: FloatArray, deviation: FloatArray, times: IntArray, varying: FloatArray,
    donors: IntArray, means: FloatArray, covariances: FloatArray, speeds: FloatArray,
    tables: FloatArray, table_variances: FloatArray,
) -> None:  # fmt: skip
    """Donors count equally, once standardised, so that no single one in trouble misleads."""
    units = np.zeros(EXPECTED)
    for at in range(len(output)):
        mean, covariance, table = means[at], covariances[at], tables[at]
        for j in range(1, EXPECTED):
            used = donors[at, j - 1] >= 0 and covariance[j, j] > 0
            units[j] = 1 / np.sqrt(covariance[j, j]) if used else 0.0
        solved, slope, left = -1, 0.0, 0.0
        for case, time in enumerate(times):
            known, score = 0, 0.0
            for j in range(1, EXPECTED):
                value = varying[np.uint64(max(donors[at, j - 1], 0)), np.uint64(time)]
                if units[j] > 0 and not np.isnan(value):
                    known |= 1 << j
                    score += units[j] * (value - mean[j])
            if known != solved:
                slope, left = _regress(covariance, units, known)
                solved = known
            estimate, variance = (mean[0] + slope * score, left) if known else (np.nan, np.nan)
            speed, noise = speeds[at, case], table_variances[at]
            if not np.isnan(speed + noise):
                speed = min(speed, len(table) - 1.001)
                below = int(speed)
                by_wind = table[below] + (speed - below) * (table[below + 1] - table[below])
                if known:
                    estimate += (by_wind - estimate) * left / (left + noise)
                    variance = min(left, noise)
                else:
                    estimate, variance = by_wind, noise
            output[at, time] = estimate if np.isnan(estimate) else min(max(estimate, 0.0), 1.0)
            deviation[at, time] = np.sqrt(variance)


@jit
def _regress(covariance: FloatArray, units: FloatArray, known: int) -> tuple[float, float]:
    """The slope of variable 0 on the sum of the `known` standardised donors, and what is left."""
    cross, spread = 0.0, 1e-9
    for i in range(1, EXPECTED):
        if known >> i & 1:
            cross += units[i] * covariance[i, 0]
            for j in range(1, EXPECTED):
                if known >> j & 1:
                    spread += units[i] * units[j] * covariance[i, j]
    return cross / spread, max(covariance[0, 0] - cross * cross / spread, 1e-3)
