"""Lays weather runs over one another in the order in which they became known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from galecast.domain.arrays import IntArray
from galecast.domain.grid import TimeGrid
from galecast.domain.history import Needs
from galecast.domain.times import HOUR
from galecast.domain.weather import MAIN_WIND, UNDATED, Weather, WeatherRows

LONGEST_INTERPOLATION = 6 * HOUR
MOST_COPIES = 12
"""How many times over the weather of a fit may hold each moment of its window."""

_SLOTS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Vintages:
    """How weather is laid out along slots, for the stamps of `grid`.

    A vintage is the stretch of stamps between two arrivals of runs, and `begins` at one of these
    ascending positions. It has a slot for each stamp, `back` more before and `ahead` more after.
    """

    grid: TimeGrid
    begins: IntArray
    back: int
    ahead: int

    @classmethod
    def of(cls, arrivals: IntArray, grid: TimeGrid, needs: Needs, horizon: int) -> "Vintages":
        """For runs that arrive at the times `arrivals`; `horizon` is the longest, in steps."""
        positions = _positions(arrivals, grid)
        begins = np.unique(np.append(0, positions[positions < grid.size]))
        return cls(grid, begins, needs.weather_back, horizon + needs.weather_beyond)

    def thinned(self) -> "Vintages":
        """With few enough vintages for `MOST_COPIES`; runs in between count from the next one."""
        spacing, kept = (self.back + self.ahead) / MOST_COPIES, [0]
        for begin in self.begins.tolist():
            if begin - kept[-1] >= spacing:
                kept.append(begin)
        return replace(self, begins=np.unique(kept))

    @property
    def arrivals(self) -> IntArray:
        """The times at which the vintages begin."""
        return self.grid.start + self.grid.step * self.begins

    @cached_property
    def offsets(self) -> IntArray:
        """Each vintage's first slot, and then the number of slots."""
        lengths = np.diff(self.begins, append=self.grid.size)
        return np.append(0, np.cumsum(lengths + self.back + self.ahead))

    @cached_property
    def blank(self) -> Weather:
        """Weather with these slots and no variables."""
        grid, shift = self.grid, self.offsets[:-1] - self.begins + self.back
        now = np.arange(grid.size) + np.repeat(shift, np.diff(self.begins, append=grid.size))
        steps = np.arange(self.offsets[-1]) - np.repeat(shift, np.diff(self.offsets))
        return Weather(
            now, grid.start + grid.step * steps, self.back, self.ahead, {}, {}, None, False
        )

    def lay_out(
        self, rows: WeatherRows, row_count: int, needs: Needs, delay: int
    ) -> Weather | None:
        """The runs as known when each vintage begins, `delay` seconds after their issue times.

        Each run is brought to the grid alone: averaged where it is finer, interpolated where it is
        coarser. The result is None if there is no weather that `needs` wants.
        """
        names = [name for name in rows.values if needs.wants(name)]
        if not names or not len(rows.time):
            return None
        new_run = (np.diff(rows.row) != 0) | (np.diff(rows.issue_time) != 0)
        bounds = np.concatenate([[0], np.flatnonzero(new_run) + 1, [len(rows.time)]])
        grid, issued = self.grid, rows.issue_time[bounds[:-1]].astype(np.int64)
        origin, arrival = grid.start - self.back * grid.step, _positions(issued + delay, grid)
        first_run = np.searchsorted(rows.row[bounds[:-1]], np.arange(row_count + 1))
        seconds, layers = rows.time.astype(np.int64) - origin, {}
        for name in names:
            depth = (
                (3 if name == names[0] else 1 + (name in MAIN_WIND)) if needs.previous_run else 1
            )
            layers[name] = np.empty((depth, row_count, self.offsets[-1]), np.float32)
            values = np.require(rows.values[name], np.float32, ["C", "W"])
            _overlay(
                layers[name], values, seconds, grid.step, bounds, issued - origin, arrival,
                first_run, self.begins, self.offsets, grid.size + self.back + self.ahead,
            )  # fmt: skip
        previous = MAIN_WIND if needs.previous_run else ()
        return replace(
            self.blank,
            values={name: layer[0] for name, layer in layers.items()},
            previous={name: layer[1] for name, layer in layers.items() if name in previous},
            lead=layers[names[0]][2] if needs.previous_run else None,
            undated=bool((issued == UNDATED).any()),
        )

    def in_pieces(
        self, weather_of: Callable[[IntArray], Weather | None], sites: IntArray, weight: int = 1
    ) -> Weather | None:
        """The weather of `sites`, which `weather_of` gives for a few at a time in this layout.

        Only the result is ever held whole. The higher the `weight`, the fewer go in a piece.
        """
        slots, undated = int(self.offsets[-1]), False
        size, arrays = max(1, _SLOTS_AT_ONCE // (weight * slots)), dict[tuple[str, str], Any]()
        for begin in range(0, len(sites), size):
            piece = weather_of(sites[begin : begin + size])
            layers, undated = (piece.layers(), undated | piece.undated) if piece else ({}, undated)
            for key in (key for key in layers if key not in arrays):
                arrays[key] = np.empty((len(sites), slots), layers[key].dtype)
                arrays[key][:begin] = np.nan
            for key, array in arrays.items():
                array[begin : begin + size] = layers.get(key, np.nan)
        return replace(self.blank.with_layers(arrays), undated=undated) if arrays else None


def weather_as_known(
    rows: WeatherRows, row_count: int, grid: TimeGrid, needs: Needs, horizon: int, delay: int = 0
) -> Weather | None:
    """The weather known at each stamp of `grid`, or None if there is none that `needs` wants.

    `horizon` is the longest, in steps. A run is known `delay` seconds after its issue time.
    """
    if not grid.size:
        return None
    issued = rows.issue_time.astype(np.int64)
    issued = np.append(issued[:1], issued[1:][np.diff(issued) != 0])
    return Vintages.of(issued + delay, grid, needs, horizon).lay_out(rows, row_count, needs, delay)


def _positions(times: IntArray, grid: TimeGrid) -> IntArray:
    """The first position at or after each time."""
    return np.maximum(-((grid.start - times) // grid.step), 0)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _overlay(
    out: Any, values: Any, seconds: Any, step: int, bounds: Any, issued: Any, arrival: Any,
    first_run: Any, begins: Any, offsets: Any, width: int,
) -> None:  # fmt: skip
    """Per row, paint runs on a canvas (value, previous, lead) and copy it at each vintage."""
    canvas = np.empty((out.shape[0], width), np.float32)
    for row in range(out.shape[1]):
        canvas[:] = np.nan
        run = first_run[row]
        for vintage in range(len(begins)):
            while run < first_run[row + 1] and arrival[run] <= begins[vintage]:
                begin, end = bounds[run], bounds[run + 1]
                _paint(canvas, values[begin:end], seconds[begin:end], step, issued[run])
                run += 1
            for layer in range(out.shape[0]):
                source = canvas[layer, begins[vintage] :]
                slots = out[layer, row, offsets[vintage] : offsets[vintage + 1]]
                for slot in range(len(slots)):
                    slots[slot] = source[slot]


@numba.njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _paint(canvas: Any, values: Any, seconds: Any, step: int, issued: int) -> None:
    point, before = 0, -1
    position, end = max(0, -(-seconds[0] // step)), min(canvas.shape[1], 1 - -seconds[-1] // step)
    while position < end:
        stamp = position * step
        total, count = 0.0, 0
        while point < len(seconds) and (seconds[point] <= stamp or np.isnan(values[point])):
            if not np.isnan(values[point]):
                before = point
                if seconds[point] > stamp - step:
                    total += values[point]
                    count += 1
            point += 1
        bridged = point < len(seconds) and seconds[point] - seconds[before] <= LONGEST_INTERPOLATION
        if before >= 0 and count < 2 and bridged:
            # Every stamp up to the next point lies on the same line.
            slope = (values[point] - values[before]) / np.float64(seconds[point] - seconds[before])
            start, origin, limit = values[before], seconds[before], min(seconds[point], end * step)
            while stamp < limit:
                _put(canvas, position, start + slope * (stamp - origin), stamp, issued)
                position, stamp = position + 1, stamp + step
            continue
        if count:
            _put(canvas, position, total / count, stamp, issued)
        position += 1


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _put(canvas: Any, position: int, value: float, stamp: int, issued: int) -> None:
    at = np.uint64(position)
    if len(canvas) > 1:
        canvas[1, at] = value if np.isnan(canvas[0, at]) else canvas[0, at]
    if len(canvas) > 2:
        canvas[2, at] = 0.0 if issued < UNDATED // 2 else (stamp - issued) * (1 / HOUR)
    canvas[0, at] = value
