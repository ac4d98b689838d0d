"""Expected power and wind direction along weather slots, for training and for forecasting.

Runs end. A forecast holds the last value of its run and trusts it less with every hour. Training
borrows from the first run that did reach the time, or the longest horizons would have few cases.
"""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.weather import Weather
from galecast.models.curves import expected_power, steps_per_hour
from galecast.models.gale.columns import FORECASTS, HOURS_AFTER, HOURS_BEFORE, Input
from galecast.models.gale.panel import MEMORY_HOURS, running_mean

FADE_HOURS = 6


@dataclass(frozen=True, eq=False)
class Outlook:
    """Series for a panel, and the slot of each issue. `trust` falls from one where a run ends."""

    series: dict[Input, FloatArray]
    slots: IntArray
    trust: FloatArray | None = None


def reach(step: int) -> tuple[int, int]:
    """Steps that columns read before the issue time, and past the longest horizon."""
    hour = steps_per_hour(step)
    return HOURS_BEFORE * hour, (HOURS_AFTER + 1) * hour - 1


def has_wind(history: History) -> bool:
    return history.weather is not None and {"u", "v"} <= history.weather.values.keys()


def training_outlook(history: History, curves: FloatArray, folds: IntArray) -> Outlook:
    """For every grid position. `curves` is (rows, folds + 1, size); a time never uses its own fit."""
    weather = history.weather
    assert weather is not None
    rows = np.arange(len(history.sites))
    position = (weather.time - history.grid.start) // history.grid.step
    slot_folds = folds.take(position, mode="clip")
    layers = np.empty((3, len(rows), len(position)), np.float32)
    for fold in np.unique(slot_folds):
        slots = np.flatnonzero(slot_folds == fold)
        layers[0][:, slots] = expected_power(curves[:, fold], history, rows, slots)
    for row in rows:
        layers[1:, row] = _heading(weather.values["u"][row], weather.values["v"][row])
        _borrow(layers[:, row], position - position.min())
    series = dict(zip(FORECASTS, layers, strict=True))
    series[Input.ERROR_12H] = _recent_error(history, rows, layers[0].take(weather.now, axis=1))
    return Outlook(series, weather.now)


def issue_outlook(
    history: History, curves: FloatArray, rows: IntArray, issues: IntArray, horizon: int
) -> Outlook:
    """For `issues` only, each with slots of its own; one curve for each entry of `rows`."""
    weather = history.weather
    assert weather is not None
    back, beyond = reach(history.grid.step)
    windows = weather.now[issues, None] + np.arange(-back, horizon + beyond + 1)
    slots, where = np.unique(np.concatenate([weather.now, windows.ravel()]), return_inverse=True)
    expected = expected_power(curves, history, rows, slots)
    past, ahead = np.split(where, [len(weather.now)])
    layers = np.array([expected[:, ahead], *_wind(weather, rows, windows.ravel())])

    steps = np.arange(windows.shape[1])
    known = np.isfinite(layers[0]).reshape(len(rows), *windows.shape)
    latest = np.maximum.accumulate(np.where(known, steps, -1), axis=2)
    fade = FADE_HOURS * steps_per_hour(history.grid.step)
    trust = np.where(latest < 0, 0, 1 - (steps - latest) / fade).clip(0)
    if not known.all():
        held = np.take_along_axis(layers.reshape(3, *known.shape), latest.clip(0)[None], axis=3)
        layers = np.where(trust > 0, held, np.nan).reshape(layers.shape)
    series = dict(zip(FORECASTS, layers, strict=True))
    series[Input.ERROR_12H] = _recent_error(history, rows, expected[:, past])
    return Outlook(series, back + len(steps) * np.arange(len(issues)), trust[..., back:])


def _wind(weather: Weather, rows: IntArray, slots: IntArray) -> tuple[FloatArray, FloatArray]:
    return _heading(*(weather.values[name][np.ix_(rows, slots)] for name in "uv"))


def _heading(u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    length = np.sqrt(u * u + v * v + 1e-6)
    return u / length, v / length


def _recent_error(history: History, rows: IntArray, expected: FloatArray) -> FloatArray:
    steps = MEMORY_HOURS * steps_per_hour(history.grid.step)
    return running_mean(history.values[rows] - expected, steps)


def _borrow(layers: FloatArray, position: IntArray) -> None:
    """Fill the unknown slots of (layers, slots) from the first known slot of the same time."""
    unknown = np.isnan(layers[0])
    if unknown.all() or not unknown.any():
        return
    known = np.flatnonzero(~unknown)
    first = np.full(position.max() + 1, len(position))
    np.minimum.at(first, position[known], known)
    gaps = np.flatnonzero(unknown & (first[position] < len(position)))
    layers[:, gaps] = layers[:, first[position[gaps]]]
