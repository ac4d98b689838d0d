"""The series that gale's columns read, and the design matrix made from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History, Target
from galecast.domain.weather import components
from galecast.models.gale.columns import DAILY, FORECASTS, INPUT, OFFSET, SITE, Input
from galecast.models.inputs.lags import daily_harmonics
from galecast.numerics.jit import jit

MEMORY_HOURS = 12
JUMP = {"power": 0.05, "wind_speed": 0.5}
"""A change in one step beyond which it tends to be undone rather than to go on."""

_BLOCK = 256
_AXIS = np.isin(list(Input), FORECASTS).astype(np.int64)


class Series(NamedTuple):
    """`values` has a row for each of the panel's `rows`, or for all of them if that is None."""

    values: FloatArray
    rows: IntArray | None = None


class Panel:
    """Series by input. Forecast inputs run along weather slots, others along the grid."""

    def __init__(self, series: Mapping[Input, Series]) -> None:
        self.series = {
            name: Series(np.require(values, np.float32, ["C", "W"]), rows)
            for name, (values, rows) in series.items()
        }
        self._starts = np.full((len(Input), len(series[Input.OBSERVED].values)), -1)
        data = [np.empty(0, np.float32)] * len(Input)
        for name, (values, rows) in self.series.items():
            data[name] = values.reshape(-1)
            starts = values.shape[1] * np.arange(len(values))
            self._starts[name, slice(None) if rows is None else rows] = starts
        self._data = tuple(data)

    def __reduce__(self) -> tuple[type, tuple[Mapping[Input, Series]]]:
        """Each series is sent to another process once, not also as its flat view."""
        return Panel, (self.series,)

    def read(self, name: Input, row: int, positions: IntArray) -> FloatArray:
        """One input of one row at `positions`."""
        return self._data[name][int(self._starts[name, row]) :].take(positions)

    def design(
        self, reads: IntArray, issues: IntArray, slots: IntArray, spare: int = 0
    ) -> FloatArray:
        """Float32 of shape (columns + spare, issues), zero where an input is missing.

        The sites in `reads` are rows of this panel; `slots` is each issue's own weather slot. The
        `spare` rows are the caller's to fill.
        """
        starts = self._starts[reads[..., INPUT], reads[..., SITE]]
        design = np.empty((len(reads) + spare, len(issues)), np.float32)
        present = (starts >= 0).all(axis=1)
        design[: len(reads)][~present] = 0
        keys = len(Input) * (starts + reads[..., OFFSET]) + reads[..., INPUT]
        distinct, sources = np.unique(keys[present], return_inverse=True)
        starts, inputs = np.divmod(distinct, len(Input))
        positions, axes = np.array([issues, slots], np.int64), _AXIS[inputs]
        if design.size:
            # The kernel does not check its bounds.
            low, high = positions.min(axis=1)[axes] + starts, positions.max(axis=1)[axes] + starts
            if (low < 0).any() or (high >= np.array([*map(len, self._data)])[inputs]).any():
                raise IndexError("a column reads beyond the history")
        columns, sources = np.flatnonzero(present), sources.reshape(-1, 3)
        _fill(design, self._data, columns, sources, inputs, starts, axes, positions)
        return design


def measured_series(history: History, rows: IntArray | slice) -> dict[Input, Series]:
    """The inputs that need no weather forecast and are read at any site, for `rows`."""
    values = history.values[rows]
    sines, cosines = np.split(daily_harmonics(history.grid.times, 2).T.copy()[:, None], 2)
    waves = [Series(wave[cycle]) for cycle in range(2) for wave in (cosines, sines)]
    series = {
        Input.ZERO: Series(np.zeros_like(sines[0])),
        Input.ONE: Series(np.ones_like(sines[0])),
        Input.OBSERVED: Series(values),
        **dict(zip(DAILY, waves, strict=True)),
    }
    if history.target == "power":
        return series
    if "wind_direction" in history.measured:
        bearing = history.measured["wind_direction"][rows]
        east, north = components(np.ones_like(bearing), bearing)
        series |= {Input.MEASURED_EAST: Series(east), Input.MEASURED_NORTH: Series(north)}
        series |= {Input.WIND_EAST: Series(values * east), Input.WIND_NORTH: Series(values * north)}
    if "pressure" in history.measured:
        series[Input.PRESSURE] = Series(history.measured["pressure"][rows])
    return series


def own_series(
    values: FloatArray, rows: IntArray | None, target: Target, hour: int
) -> dict[Input, Series]:
    """The inputs that are read only at a farm itself, from the `values` of the panel's `rows`."""
    change, jump = np.diff(values, axis=1, prepend=values[:, :1]), JUMP[target]
    return {
        Input.MEAN_3H: Series(running_mean(values, 3 * hour), rows),
        Input.MEAN_12H: Series(running_mean(values, MEMORY_HOURS * hour), rows),
        Input.DAMPED_CHANGE: Series(jump * np.tanh(change / jump), rows),
        Input.CHANGE_SIZE: Series(np.abs(change), rows),
        Input.VOLATILITY_3H: Series(running_mean(np.abs(change), 3 * hour), rows),
    }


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
    design: FloatArray, data: tuple[FloatArray, ...], columns: IntArray, sources: IntArray,
    inputs: IntArray, starts: IntArray, axes: IntArray, positions: IntArray,
) -> None:  # fmt: skip
    """Columns share most of their reads, so each distinct one is gathered once.

    `sources` names, for each of `columns`, its three among the `inputs`, `starts` and `axes`.
    """
    gathered = np.empty((len(starts), min(_BLOCK, design.shape[1])), np.float32)
    for begin in range(0, design.shape[1], _BLOCK):
        count = min(_BLOCK, design.shape[1] - begin)
        for read, start in enumerate(starts):
            values, series, own = gathered[read], data[inputs[read]], positions[axes[read], begin:]
            for case in range(count):
                # Unsigned indices spare numba its check for negative ones.
                values[case] = series[np.uint64(start + own[case])]
        for at, column in enumerate(columns):
            plus, minus = gathered[sources[at, 0]], gathered[sources[at, 1]]
            factor, out = gathered[sources[at, 2]], design[column, begin:]
            for case in range(count):
                value = (plus[case] - minus[case]) * factor[case]
                out[case] = value if np.isfinite(value) else np.float32(0)
