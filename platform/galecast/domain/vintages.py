"""Lays weather runs over one another in the order in which they became known."""

from typing import Any

import numba
import numpy as np

from galecast.domain.grid import TimeGrid
from galecast.domain.history import Needs
from galecast.domain.times import HOUR
from galecast.domain.weather import UNDATED, Weather, WeatherRows

LONGEST_INTERPOLATION = 6 * HOUR


def weather_as_known(
    rows: WeatherRows, row_count: int, grid: TimeGrid, needs: Needs, horizon: int, delay: int = 0
) -> Weather | None:
    """The weather known at each stamp of `grid`, or None if there is none that `needs` wants.

    `horizon` is the longest, in steps. A run is known `delay` seconds after its issue time. Each
    run is brought to the grid alone: averaged where it is finer, interpolated where it is coarser.
    A vintage is the stretch of stamps between two arrivals; each gets its own slots.
    """
    names = [name for name in rows.values if needs.wants(name)]
    if not names or not len(rows.time) or not grid.size:
        return None
    back, ahead = needs.weather_back, horizon + needs.weather_beyond
    new_run = (np.diff(rows.row) != 0) | (np.diff(rows.issue_time) != 0)
    bounds = np.concatenate([[0], np.flatnonzero(new_run) + 1, [len(rows.time)]])
    issued = rows.issue_time[bounds[:-1]].astype(np.int64)
    arrival = np.maximum(-((grid.start - issued - delay) // grid.step), 0)
    begins = np.unique(np.concatenate([[0], arrival[arrival < grid.size]]))
    lengths = np.diff(begins, append=grid.size)
    offsets = np.concatenate([[0], np.cumsum(lengths + back + ahead)])
    shift = offsets[:-1] - begins
    now = np.arange(grid.size) + np.repeat(shift, lengths) + back
    origin = grid.start - back * grid.step
    time = origin + grid.step * (np.arange(offsets[-1]) - np.repeat(shift, np.diff(offsets)))

    first_run = np.searchsorted(rows.row[bounds[:-1]], np.arange(row_count + 1))
    seconds = rows.time.astype(np.int64) - origin
    layers = {}
    for name in names:
        depth = (3 if name == names[0] else 2) if needs.previous_run else 1
        layers[name] = np.empty((depth, row_count, offsets[-1]), np.float32)
        values = np.require(rows.values[name], np.float32, ["C", "W"])
        _overlay(
            layers[name], values, seconds, grid.step, bounds,
            issued - origin, arrival, first_run, begins, offsets, grid.size + back + ahead,
        )  # fmt: skip
    return Weather(
        now=now,
        time=time,
        back=back,
        ahead=ahead,
        values={name: layer[0] for name, layer in layers.items()},
        previous={name: layer[1] for name, layer in layers.items() if needs.previous_run},
        lead=layers[names[0]][2] if needs.previous_run else None,
        undated=bool((issued == UNDATED).any()),
    )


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
    first = max(0, -(-seconds[0] // step))
    for position in range(first, min(canvas.shape[1], -(-seconds[-1] // step) + 1)):
        stamp = position * step
        total, count = 0.0, 0
        while point < len(seconds) and (seconds[point] <= stamp or np.isnan(values[point])):
            if not np.isnan(values[point]):
                before = point
                if seconds[point] > stamp - step:
                    total += values[point]
                    count += 1
            point += 1
        if before < 0:
            continue
        bridged = point < len(seconds) and seconds[point] - seconds[before] <= LONGEST_INTERPOLATION
        if count < 2 and bridged:
            share = (stamp - seconds[before]) / (seconds[point] - seconds[before])
            value = values[before] + share * (values[point] - values[before])
        elif count:
            value = total / count
        else:
            continue
        if len(canvas) > 1:
            canvas[1, position] = value if np.isnan(canvas[0, position]) else canvas[0, position]
        if len(canvas) > 2:
            canvas[2, position] = 0.0 if issued < UNDATED // 2 else (stamp - issued) / HOUR
        canvas[0, position] = value
