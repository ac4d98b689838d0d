"""The weather inputs of `gale`: each site's expected power, and the direction of its wind.

Weather runs end. A forecast holds the last value of its run and trusts it less with every hour.
Training borrows from the first run that did reach the time, or the longest horizons would have few
cases.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.halves import to_single
from galecast.domain.history import History
from galecast.domain.weather import Weather
from galecast.models.gale.columns import HOURS_AFTER, HOURS_BEFORE, Input
from galecast.models.gale.panel import MEMORY_HOURS, Series, running_mean
from galecast.models.inputs.power_curves import expected_power, held_out_power, steps_per_hour

FADE_HOURS = 6


@dataclass(frozen=True, eq=False)
class WeatherSeries:
    """Weather inputs by name. `slots` is where each issue time stands along them.

    In training, `borrowed` marks the issue times whose own expected power came from a later run,
    for the same rows as the direction.
    """

    series: dict[Input, Series]
    slots: IntArray
    borrowed: BoolArray | None = None


def reach(step: int) -> tuple[int, int]:
    """Steps that columns read before the issue time, and past the longest horizon."""
    hour = steps_per_hour(step)
    return HOURS_BEFORE * hour, (HOURS_AFTER + 1) * hour - 1


def has_wind(history: History) -> bool:
    """Whether the history holds forecast wind."""
    return history.weather is not None and {"u", "v"} <= history.weather.values.keys()


def run_reach(history: History, site: int, horizon: int) -> int:
    """The most steps ahead, up to `horizon`, that a site's weather covers more than rarely."""
    weather = history.weather
    assert weather is not None
    # Runs reach furthest as they arrive; undated weather has no arrivals.
    arrivals = weather.now[np.diff(weather.now, prepend=-2) > 1]
    if len(arrivals) < 8:
        arrivals = weather.now[:: 1 + len(weather.now) // 256]
    ahead = weather.values["u"][history.row(site)][arrivals[:, None] + np.arange(horizon + 1)]
    counts = np.isfinite(ahead).sum(axis=0)
    return int(np.flatnonzero(counts >= 0.1 * counts.max())[-1])


def training_weather(
    history: History, curves: FloatArray, folds: IntArray, own_rows: IntArray, horizon: int
) -> WeatherSeries:
    """For every grid position, but without the curve's error; wind direction for `own_rows` only.

    `curves` is (rows, folds + 1, size), and each time takes the curve that left out its fold.
    """
    weather = history.weather
    assert weather is not None
    slots = _slots_read(weather, history.grid.step, horizon)
    position = (weather.time[slots] - history.grid.start) // history.grid.step
    expected = held_out_power(curves, history, slots, folds.take(position, mode="clip"))
    east, north = (np.empty((len(own_rows), len(slots)), np.float32) for _ in "uv")
    for index, row in enumerate(own_rows):
        winds = (to_single(weather.values[name][row].take(slots)) for name in "uv")
        east[index], north[index] = _heading(*winds)
    now = np.searchsorted(slots, weather.now)
    unknown = np.isnan([expected[row].take(now) for row in own_rows])
    position -= position.min()
    for series in chain(expected, east, north):
        _borrow(series, position)
    return WeatherSeries(_series(expected, east, north, own_rows), now, unknown)


def curve_error(
    values: FloatArray, expected: FloatArray, rows: IntArray | None, hour: int
) -> dict[Input, Series]:
    """How far the `values` of the panel's `rows` have lately lain above what was `expected`."""
    return {Input.ERROR_12H: Series(running_mean(values - expected, MEMORY_HOURS * hour), rows)}


def issue_weather(
    history: History, curves: FloatArray, rows: IntArray, issues: IntArray, horizon: int
) -> tuple[WeatherSeries, FloatArray]:
    """For `issues` only, each with slots of its own; one curve for each entry of `rows`.

    Also returns the trust in the weather, from 1 to 0, of shape (rows, issues, steps ahead).
    """
    weather = history.weather
    assert weather is not None
    back, beyond = reach(history.grid.step)
    windows = weather.now[issues, None] + np.arange(-back, horizon + beyond + 1)
    slots, where = np.unique(np.concatenate([weather.now, windows.ravel()]), return_inverse=True)
    expected = expected_power(curves, history, rows, slots)
    past, ahead = np.split(where, [len(weather.now)])
    wind = (weather.values[name][np.ix_(rows, windows.ravel())] for name in "uv")
    layers = np.array([expected[:, ahead], *_heading(*wind)])

    steps = np.arange(windows.shape[1])
    known = np.isfinite(layers[0]).reshape(len(rows), *windows.shape)
    latest = np.maximum.accumulate(np.where(known, steps, -1), axis=2)
    hour = steps_per_hour(history.grid.step)
    trust = np.where(latest < 0, 0, 1 - (steps - latest) / (FADE_HOURS * hour)).clip(0)
    if not known.all():
        held = np.take_along_axis(layers.reshape(3, *known.shape), latest.clip(0)[None], axis=3)
        layers = np.where(trust > 0, held, np.nan).reshape(layers.shape)
    series = _series(layers[0], layers[1], layers[2], None)
    series |= curve_error(history.values[rows], expected[:, past], None, hour)
    return WeatherSeries(series, back + len(steps) * np.arange(len(issues))), trust[..., back:]


def _slots_read(weather: Weather, step: int, horizon: int) -> IntArray:
    """The slots that columns read; the others are only there for the curves to smooth over."""
    back, beyond = reach(step)
    edges = np.zeros(len(weather.time) + 1, np.int64)
    edges[weather.now - back] += 1
    edges[weather.now + horizon + beyond + 1] -= 1
    return np.flatnonzero(edges.cumsum())


def _series(
    expected: FloatArray, east: FloatArray, north: FloatArray, own_rows: IntArray | None
) -> dict[Input, Series]:
    return {
        Input.EXPECTED: Series(expected),
        Input.FORECAST_EAST: Series(east, own_rows),
        Input.FORECAST_NORTH: Series(north, own_rows),
    }


def _heading(u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    length = np.sqrt(u * u + v * v + 1e-6)
    return u / length, v / length


def _borrow(series: FloatArray, position: IntArray) -> None:
    """Fill unknown slots from the first known slot that has the same `position` in time."""
    gaps = np.flatnonzero(np.isnan(series))
    if not len(gaps):
        return
    wanted = np.zeros(position.max() + 1, bool)
    wanted[position[gaps]] = True
    known = np.flatnonzero(wanted[position] & ~np.isnan(series))
    times, first = np.unique(position[known], return_index=True)
    borrowed = np.full(len(wanted), np.nan, np.float32)
    borrowed[times] = series[known[first]]
    series[gaps] = borrowed[position[gaps]]
