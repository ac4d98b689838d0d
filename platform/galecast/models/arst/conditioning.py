"""Where a farm's kernels stand, and how much each weighs at a given time."""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.weather import speed_and_direction
from galecast.models.arst.settings import ArSettings
from galecast.numerics.kernels import log_weights, normalise

VARIABLES = ("last_power", "wind_speed", "wind_direction")
"""A variable is stored as its position here."""

LAST_POWER, WIND_SPEED, WIND_DIRECTION = range(3)

_PERIODS = (None, None, 360.0)
_CENTRES_PER_VARIABLE = (0, 10, 6, 4)
_SPEED_RANGE = 20.0
_LEAST_WEATHER = 0.25
_CELLS_PER_WIDTH = 3
_REACH = 6


@dataclass(frozen=True, eq=False)
class Kernels:
    """Gaussian kernels over `variables`, with `centres` (variables, kernels) and `widths`.

    A farm has a local model for each kernel, then one for all times. That last one serves when a
    variable is missing, and is the only one if there are no variables. For `blend`, `centres` and
    `widths` may have further axes after the first, to stand for many farms.
    """

    variables: tuple[int, ...]
    centres: FloatArray
    widths: FloatArray

    def to_arrays(self) -> Arrays:
        variables = np.array(self.variables, np.int32)
        return {"variables": variables, "centres": self.centres, "widths": self.widths}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Kernels":
        return cls(tuple(arrays["variables"].tolist()), arrays["centres"], arrays["widths"])

    def cells(self, values: FloatArray) -> tuple[IntArray, FloatArray]:
        """Group the times that have nearly the same `values` (variables, times).

        Returns each time's cell, and the training weights (cells, local models) at its mean.
        """
        key = np.zeros(values.shape[1], np.int64)
        if not self.variables:
            return key, np.ones((1, 1))
        known = np.isfinite(values).all(axis=0)
        values = np.where(known, values, 0)
        for value, centres, width in zip(values, self.centres, self.widths, strict=True):
            near = value.clip(centres.min() - _REACH * width, centres.max() + _REACH * width)
            size = width * len(self.variables) / _CELLS_PER_WIDTH
            step = ((near - near.min()) / size).astype(np.int64)
            key = key * (step.max() + 1) + step
        key = np.where(known, key + 1, 0)
        cells = np.cumsum(np.bincount(key) > 0)[key] - 1
        means = np.stack([np.bincount(cells, value) for value in values]) / np.bincount(cells)
        weights = np.exp(self.logs(means))
        weights[cells[~known]] = 0
        return cells, np.column_stack([weights, np.ones(len(weights))])

    def blend(self, values: FloatArray) -> FloatArray:
        """The share of each local model (..., local models) at `values` (variables, ...)."""
        if not self.variables:
            return np.ones((*values.shape[1:], 1), np.float32)
        unknown = np.isnan(values).any(axis=0)[..., None]
        return np.concatenate([normalise(self.logs(values)) * ~unknown, unknown], axis=-1)

    def logs(self, values: FloatArray) -> FloatArray:
        """The logarithm of each kernel's weight (..., kernels) at `values` (variables, ...)."""
        terms = (
            log_weights(values[i], self.centres[i], self.widths[i], _PERIODS[variable])
            for i, variable in enumerate(self.variables)
        )
        return sum(terms, start=np.zeros(1, np.float32))


def wants_weather(settings: ArSettings) -> bool:
    return not {"auto", "wind_speed", "wind_direction"}.isdisjoint(settings.condition)


def local_model_count(settings: ArSettings) -> int:
    """The most that a farm can have."""
    count = len(_variables(settings))
    return 1 + int((settings.kernels or _CENTRES_PER_VARIABLE[count]) ** count) if count else 1


def _variables(settings: ArSettings) -> tuple[int, ...]:
    names = {"wind_speed" if name == "auto" else name for name in settings.condition}
    return tuple(code for code, name in enumerate(VARIABLES) if name in names)


def place_kernels(history: History, row: int, settings: ArSettings) -> Kernels | None:
    """Kernels evenly spread over what a farm has seen; None if it lacks the weather asked for."""
    variables = _variables(settings)
    issues = np.arange(0, history.grid.size, 1 + history.grid.size // 8192)
    values = observe(history, variables, np.array([row]), issues, np.array([1]))[:, :, 0, 0]
    known = np.isfinite(values).all(axis=0)
    if known.mean() < _LEAST_WEATHER:
        if "auto" not in settings.condition:
            return None
        variables = (LAST_POWER,)
        values = history.values[None, row, issues]
        known = np.isfinite(values[0])
    count = settings.kernels or _CENTRES_PER_VARIABLE[len(variables)]
    axes = [
        np.arange(count) * 360 / count
        if variable == WIND_DIRECTION
        else np.linspace(*np.quantile(values[i, known], [0.005, 0.995]).tolist(), count)
        for i, variable in enumerate(variables)
    ]
    centres = np.array([axis.ravel() for axis in np.meshgrid(*axes)] or np.empty((0, 0)), "f4")
    scale = 1.0 if history.target == "power" else _SPEED_RANGE
    widths = [settings.power_width * scale, settings.speed_width, settings.direction_width]
    return Kernels(variables, centres, np.array([widths[v] for v in variables], np.float32))


def observe(
    history: History, variables: tuple[int, ...], rows: IntArray, issues: IntArray, steps: IntArray
) -> FloatArray:
    """Shape (variables, issues, rows, steps); weather is that forecast for `steps` ahead."""
    values = np.full((len(variables), len(issues), len(rows), len(steps)), np.nan, np.float32)
    seen = {}
    if LAST_POWER in variables:
        seen[LAST_POWER] = history.values[rows[:, None], issues[:, None, None]]
    weather = history.weather
    if set(variables) - {LAST_POWER} and weather is not None and {"u", "v"} <= {*weather.values}:
        slots = weather.now[issues][:, None, None] + steps
        u, v = (weather.values[name][rows[:, None], slots] for name in "uv")
        seen[WIND_SPEED], seen[WIND_DIRECTION] = speed_and_direction(u, v)
    for value, variable in zip(values, variables, strict=True):
        value[...] = seen.get(variable, np.nan)
    return values
