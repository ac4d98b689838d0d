"""The series that columns read, in one buffer, and the kernel that turns them into a design."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import DAY
from galecast.models.curves import steps_per_hour
from galecast.models.gale.columns import DAILY, FORECASTS, INPUT, OFFSET, SITE, Input
from galecast.numerics.jit import jit

MEMORY_HOURS = 12


@dataclass(frozen=True, eq=False)
class Panel:
    """Series of shape (rows, times) laid end to end; one of no site has a single row.

    Forecast inputs run along weather slots and the others along the grid. `starts` and `strides`
    are indexed by `Input`.
    """

    data: FloatArray
    starts: IntArray
    strides: IntArray
    inputs: frozenset[Input]

    @classmethod
    def of(cls, series: Mapping[Input, FloatArray]) -> "Panel":
        starts, strides = np.zeros((2, len(Input)), np.int64)
        end = 0
        for name, array in series.items():
            starts[name], strides[name] = end, array.shape[1] if len(array) > 1 else 0
            end += array.size
        data = np.concatenate([array.ravel() for array in series.values()], dtype=np.float32)
        return cls(data, starts, strides, frozenset(series))

    def series(self, name: Input, row: int) -> FloatArray:
        """One row of an input, followed by whatever the buffer holds next."""
        return self.data[self.starts[name] + self.strides[name] * row :]

    def design(self, reads: IntArray, issues: IntArray, slots: IntArray) -> FloatArray:
        """Float32 of shape (columns, issues), zero where an input is missing.

        The sites in `reads` are rows of this panel; `slots` is each issue's own weather slot.
        """
        name = reads[..., INPUT]
        present = np.isin(name, list(self.inputs))
        starts = self.starts[name] + self.strides[name] * reads[..., SITE] + reads[..., OFFSET]
        axes = np.isin(name, FORECASTS).astype(np.int64)
        design = np.empty((len(reads), len(issues)), np.float32)
        positions = np.array([issues, slots], np.int64)
        _fill(design, self.data, starts, axes, present.all(axis=1), positions)
        return design


def measured_series(history: History, rows: IntArray) -> dict[Input, FloatArray]:
    """What is known of `rows` without a weather forecast, along the grid."""
    values, hour = history.values[rows], steps_per_hour(history.grid.step)
    angle = 2 * np.pi / DAY * (history.grid.times[None] % DAY)
    waves = [wave(cycles * angle) for cycles in (1, 2) for wave in (np.cos, np.sin)]
    series = {
        Input.ZERO: np.zeros_like(angle),
        Input.ONE: np.ones_like(angle),
        Input.OBSERVED: values,
        Input.MEAN_3H: running_mean(values, 3 * hour),
        Input.MEAN_12H: running_mean(values, MEMORY_HOURS * hour),
        **dict(zip(DAILY, waves, strict=True)),
    }
    if "wind_direction" in history.measured:
        bearing = np.radians(history.measured["wind_direction"][rows])
        east, north = -np.sin(bearing), -np.cos(bearing)
        series |= {Input.MEASURED_EAST: east, Input.MEASURED_NORTH: north}
        if history.target == "wind_speed":
            series |= {Input.WIND_EAST: values * east, Input.WIND_NORTH: values * north}
    if "pressure" in history.measured:
        series[Input.PRESSURE] = history.measured["pressure"][rows]
    return series


def running_mean(values: FloatArray, steps: int) -> FloatArray:
    """The mean of the last `steps` values along each row, counting NaN as zero."""
    means = np.empty(values.shape, np.float32)
    _running_mean(means, np.ascontiguousarray(values, np.float32), steps)
    return means


@jit
def _running_mean(means: FloatArray, values: FloatArray, steps: int) -> None:
    for row in range(values.shape[0]):
        total = 0.0
        for time in range(values.shape[1]):
            new, old = values[row, time], values[row, time - steps] if time >= steps else 0.0
            total += (new if np.isfinite(new) else 0.0) - (old if np.isfinite(old) else 0.0)
            means[row, time] = total / steps


@jit
def _fill(
    design: FloatArray, data: FloatArray, starts: IntArray, axes: IntArray,
    present: IntArray, positions: IntArray,
) -> None:  # fmt: skip
    for column in range(design.shape[0]):
        if not present[column]:
            design[column, :] = 0
            continue
        plus, minus, turn = starts[column, 0], starts[column, 1], starts[column, 2]
        first, second, third = axes[column, 0], axes[column, 1], axes[column, 2]
        for case in range(design.shape[1]):
            # Unsigned indices spare numba its check for negative ones.
            value = data[np.uint64(plus + positions[first, case])]
            value -= data[np.uint64(minus + positions[second, case])]
            value *= data[np.uint64(turn + positions[third, case])]
            design[column, case] = value if np.isfinite(value) else 0
