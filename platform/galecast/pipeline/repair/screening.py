"""Finds the values that a model should not learn from.

A stretch of output that never passes some level leaves an empty *box* between that level and the
farm's usual maximum. The wind makes such boxes too, so a box counts only if output also presses
against its floor (curtailment), or stops in a way that a calm does not (idle). Each site is judged
on its own series and, where it is loaded, its own wind forecast.
"""

from enum import IntEnum

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import DAY, HOUR
from galecast.models.inputs.target_weather import present_speed
from galecast.numerics.jit import jit
from galecast.pipeline.repair.readings import POSSIBLE


class Reason(IntEnum):
    """Why a value is left out of training."""

    USABLE = 0
    MISSING = 1
    IMPOSSIBLE = 2
    STUCK = 3
    CURTAILED = 4
    IDLE = 5


# Fractions of capacity.
_STOPPED = 0.002
_LOW = 0.05
_ABRUPT = 0.25
_FLAT = 0.004

# Fractions of the usual maximum, below which a ceiling is not rated power.
_SHORT_CEILING = 0.9
_LONG_CEILING = 0.8

# Mean forecast speeds, in m/s, that do and do not explain a stop.
_CALM = 3.5
_WINDY = 7.0

_FEWEST_STEPS = 5
_SMALLEST_BOX_HOURS = 0.5
_FEWEST_DERATED_DAYS = 7
_LONGEST_CALM_HOURS = 96
_LONGEST_STEADY_HOURS = 72
_LONGEST_STILL_HOURS = 54


def screen(history: History, stuck: BoolArray) -> BoolArray:
    """Which of `history.values` are fit to train on. Later values count, so not for forecasting."""
    usable: BoolArray = reasons(history, stuck) == Reason.USABLE.value
    return usable


def reasons(history: History, stuck: BoolArray) -> IntArray:
    """The `Reason` of each of `history.values`, as uint8.

    `stuck` is where `states.judging` took the meter for frozen at the time. With hindsight, a whole
    run of equal readings shares the verdict on its last one.
    """
    found = np.zeros(history.values.shape, np.uint8)
    if not found.size:
        return found
    low, high = POSSIBLE[history.target]
    step = history.grid.step
    days = np.arange(0, history.grid.size, max(1, DAY // step))
    for row, (series, reason) in enumerate(zip(history.values, found, strict=True)):
        wrong = ~((series >= low) & (series <= high))
        values = np.where(wrong, np.nan, series).astype(np.float32, copy=False)
        if history.target == "wind_speed":
            _mark_still(values, max(3 * _FEWEST_STEPS, _LONGEST_STILL_HOURS * HOUR / step), reason)
        elif not wrong.all():
            peaks = np.fmax.reduceat(values, days)
            known = np.sort(peaks[np.isfinite(peaks)])
            usual = float(known[len(known) * 9 // 10])
            derated = _derated_days(peaks, usual)
            if derated.any():
                reason[np.repeat(derated, np.diff(days, append=len(values)))] = Reason.CURTAILED
            _mark_plateaus(values, step / HOUR, usual, reason)
            wind = present_speed(history, np.array([row]))[0]
            _mark_stops(values, wind, step / HOUR, reason)
        _mark_stuck(values, stuck[row], reason)
        at = np.flatnonzero(wrong)
        reason[at] = np.where(np.isnan(series[at]), Reason.MISSING, Reason.IMPOSSIBLE)
    return found


@jit
def _mark_stuck(values: FloatArray, stuck: BoolArray, reason: IntArray) -> None:
    begin = 0
    for end in range(1, len(values) + 1):
        if end == len(values) or values[end] != values[begin]:
            if stuck[end - 1]:
                reason[begin:end] = Reason.STUCK.value
            begin = end


@jit
def _mark_still(values: FloatArray, fewest: float, reason: IntArray) -> None:
    """An anemometer that reads zero for longer than any calm lasts."""
    begin = 0
    for end in range(len(values) + 1):
        if end == len(values) or values[end] != 0:
            if end - begin >= fewest:
                reason[begin:end] = Reason.STUCK.value
            begin = end + 1


@jit
def _mark_plateaus(values: FloatArray, hours: float, usual: float, reason: IntArray) -> None:
    """Flat output, well below the usual maximum or for days on end."""
    size, begin = len(values), 0
    while begin < size:
        level, end, exact = values[begin], begin + 1, True
        band = _FLAT * min(1.0, 2 * level)
        while end < size and abs(values[end] - level) <= band:
            exact = exact and values[end] == level
            end += 1
        if end - begin >= _FEWEST_STEPS and level > _STOPPED:
            duration = (end - begin) * hours
            box = (usual - level) * duration
            capped = _LOW < level < _SHORT_CEILING * usual and box >= _SMALLEST_BOX_HOURS
            if capped or (exact and duration >= _LONGEST_STEADY_HOURS):
                reason[begin:end] = Reason.CURTAILED.value
        begin = end


@jit
def _mark_stops(values: FloatArray, wind: FloatArray, hours: float, reason: IntArray) -> None:
    """No output for longer than a calm lasts, between edges too steep for one, or in wind."""
    size, begin = len(values), 0
    while begin < size:
        if not values[begin] <= _STOPPED:
            begin += 1
            continue
        end, stopped, speed = begin, 0, 0.0
        while end < size and not values[end] > _STOPPED:
            stopped += values[end] <= _STOPPED
            speed += wind[end]
            end += 1
        speed /= end - begin
        falls = begin > 0 and values[begin - 1] >= _ABRUPT
        rises = end < size and values[end] >= _ABRUPT
        if falls and rises:
            longest = 1.0
        elif speed >= _WINDY:
            longest = 6.0
        elif speed < _CALM:
            longest = 3.0 * _LONGEST_CALM_HOURS
        else:
            longest = 24.0 if falls or rises else _LONGEST_CALM_HOURS
        if stopped * hours > longest:
            reason[begin:end] = Reason.IDLE.value
        begin = end


@jit
def _derated_days(peaks: FloatArray, usual: float) -> BoolArray:
    """Days in a long box whose floor is reached again and again, as when turbines are out."""
    derated = np.zeros(len(peaks), np.bool_)
    for day in range(len(peaks)):
        ceiling = peaks[day]
        if derated[day] or not 2 * _LOW < ceiling < _LONG_CEILING * usual:
            continue
        begin = day
        while begin > 0 and not peaks[begin - 1] > ceiling:
            begin -= 1
        first, last, touches = day, day, 0
        for other in range(begin, len(peaks)):
            if peaks[other] > ceiling:
                break
            if peaks[other] >= 0.98 * ceiling:
                first, last, touches = min(first, other), other, touches + 1
        length = last - first + 1
        if length >= _FEWEST_DERATED_DAYS and touches >= max(5, length / 4):
            derated[first : last + 1] = True
    return derated
