"""What a power curve reads of the forecast wind: the speed, and `INPUTS - 1` corrections to it.

Curves are stored, so the order of the inputs never changes:

    0       the speed; with a previous run, a mean of the two runs
    1       the newest run's speed less that
    2-7     the speed 1 to 3 hours before, then after, less the present one
    8-23    the speed times four harmonics of direction, the first two also times the day's cycle
    24-25   shear and veer against a second height
    26-37   shear, and the changes over two hours, times direction and the day's cycle
    38-45   the speed and the mean speed, times two harmonics of the day
    46-47   the speed times the season's cycle
"""

from typing import NamedTuple

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.halves import to_single
from galecast.domain.times import DAY
from galecast.domain.weather import Weather
from galecast.models.inputs.lags import daily_harmonics
from galecast.numerics.jit import jit
from galecast.numerics.simd.vectors import LANES, aligned_zeros, load, repeated, store

INPUTS = 48
SEASONAL = slice(46, 48)
REACH_HOURS = 3
NEWEST_SHARE = 0.6
YEAR = 1461 * DAY // 4

_BLOCK = 256
# The rows that follow the inputs while those are made.
_ONE, _OTHER, _ZERO, _EAST, _NORTH, _WAVES = range(INPUTS, INPUTS + 6)
_SPARE = 11


class _Places(NamedTuple):
    """For each case its slot, whether its run goes on for each of `steps` from it, and its time.

    `waves` holds the cosine and sine of the day, of half a day and of the year.
    """

    slots: IntArray
    steps: IntArray
    within_run: BoolArray
    waves: FloatArray


class CurveInputs:
    """The inputs of any row at some `slots` of the weather. An `hour` has so many steps.

    Each method takes a site's `mean_speed`, its second `height` in metres (0 for none), and the
    usual `ratio` of the speed there to the main one.
    """

    def __init__(self, weather: Weather, slots: IntArray, step: int, hour: int) -> None:
        reach = REACH_HOURS * hour
        self._weather = weather
        self._stretch = slice(max(slots.min() - reach, 0), slots.max() + reach + 1)
        slots, times = slots - self._stretch.start, weather.time[self._stretch]
        steps = hour * np.outer([-1, 1], np.arange(1, REACH_HOURS + 1)).reshape(-1, 1)
        own = times[slots]
        same_vintage = times.take(slots + steps, mode="clip") - own == steps * step
        season = (2 * np.pi / YEAR * (own % YEAR)).astype(np.float32)
        daily = daily_harmonics(own, 2).T[[2, 0, 3, 1]]
        waves = np.ascontiguousarray(np.vstack([daily, np.cos(season), np.sin(season)]))
        self._places = _Places(slots.astype(np.uint32), steps.ravel(), same_vintage, waves)

    def table(self, row: int, mean_speed: float, height: float, ratio: float) -> FloatArray:
        """Float32 of shape (slots, INPUTS); a correction that is unknown is zero."""
        table = np.empty((len(self._places.slots), INPUTS), np.float32)
        _tabulate(table, self._winds(row, height), self._places, mean_speed, ratio)
        return table

    def weighted_sum(
        self, weights: FloatArray, bounds: IntArray, row: int, mean_speed: float, height: float,
        ratio: float,
    ) -> FloatArray:  # fmt: skip
        """`table(...) @ weights[f]` for the slots `bounds[f]:bounds[f + 1]`, without the table."""
        total = np.zeros(len(self._places.slots), np.float32)
        _sum(total, weights, bounds, self._winds(row, height), self._places, mean_speed, ratio)
        return total

    def _winds(self, row: int, height: float) -> tuple[FloatArray, ...]:
        """East and north parts of the newest run, the previous one and the second height.

        Those that the weather lacks are empty.
        """
        values, previous, winds = self._weather.values, self._weather.previous, []
        for source, suffix in ((values, ""), (previous, ""), (values, f"_{height:.0f}m")):
            if f"u{suffix}" in source and f"v{suffix}" in source:
                winds += [source[name + suffix][row, self._stretch] for name in "uv"]
            else:
                winds += [np.empty(0, np.float32)] * 2
        return tuple(map(to_single, winds))


@jit
def _tabulate(
    table: FloatArray, winds: tuple[FloatArray, ...], places: _Places, mean_speed: float,
    ratio: float,
) -> None:  # fmt: skip
    speeds, block = _speeds(winds), aligned_zeros(INPUTS + _SPARE, _BLOCK + LANES)
    for begin in range(0, len(table), _BLOCK):
        count = min(_BLOCK, len(table) - begin)
        _fill(block, begin, count, winds, speeds, places, mean_speed, ratio)
        for case in range(count):
            row = table[begin + case]
            for at in range(INPUTS):
                row[at] = block[at, case]


@jit
def _sum(
    total: FloatArray, weights: FloatArray, bounds: IntArray, winds: tuple[FloatArray, ...],
    places: _Places, mean_speed: float, ratio: float,
) -> None:  # fmt: skip
    speeds, block = _speeds(winds), aligned_zeros(INPUTS + _SPARE, _BLOCK + LANES)
    for part in range(len(bounds) - 1):
        own = weights[part]
        for begin in range(bounds[part], bounds[part + 1], _BLOCK):
            count = min(_BLOCK, bounds[part + 1] - begin)
            _fill(block, begin, count, winds, speeds, places, mean_speed, ratio)
            for left in range(0, count, 2 * LANES):
                first = second = repeated(0)
                for at in range(INPUTS):
                    first += repeated(own[at]) * load(block, at, left)
                    second += repeated(own[at]) * load(block, at, left + LANES)
                store(block, INPUTS, left, first)
                store(block, INPUTS, left + LANES, second)
            out = total[begin:]
            for case in range(count):
                out[case] = block[INPUTS, case]


@jit
def _speeds(winds: tuple[FloatArray, ...]) -> FloatArray:
    u, v, old_u, old_v = winds[:4]
    if not len(old_u):
        return np.sqrt(u * u + v * v)
    new, old = np.float32(NEWEST_SHARE), np.float32(1 - NEWEST_SHARE)
    return new * np.sqrt(u * u + v * v) + old * np.sqrt(old_u * old_u + old_v * old_v)


@jit
def _fill(
    out: FloatArray, begin: int, count: int, winds: tuple[FloatArray, ...], speeds: FloatArray,
    places: _Places, mean_speed: float, ratio: float,
) -> None:  # fmt: skip
    """Fill `out` (INPUTS + _SPARE, cases) with `count` cases from `begin` on.

    Each loop either gathers or computes, since a loop that does both gets no SIMD.
    """
    slots, zero, least = places.slots[begin : begin + count], np.float32(0), np.float32(1e-6)
    speed, east, north, one, other = out[0], out[_EAST], out[_NORTH], out[_ONE], out[_OTHER]
    newest, breaks = out[1], _breaks(slots)
    _gather(speed, speeds, slots, breaks, 0)
    _gather(east, winds[0], slots, breaks, 0)
    _gather(north, winds[1], slots, breaks, 0)
    for case in range(count):
        newest[case] = np.sqrt(east[case] * east[case] + north[case] * north[case])
    if len(winds[2]):
        _gather(one, winds[2], slots, breaks, 0)
        _gather(other, winds[3], slots, breaks, 0)
        for case in range(count):
            east[case], north[case] = east[case] + one[case], north[case] + other[case]
    for case in range(count):
        length = np.sqrt(east[case] * east[case] + north[case] * north[case])
        length = least if length < least else length
        east[case], north[case] = east[case] / length, north[case] / length
    shears, veers = out[24], out[25]
    if len(winds[4]):
        _gather(one, winds[4], slots, breaks, 0)
        _gather(other, winds[5], slots, breaks, 0)
        for case in range(count):
            shear = np.sqrt(one[case] * one[case] + other[case] * other[case])
            shear -= np.float32(ratio) * newest[case]
            shears[case] = shear if np.isfinite(shear) else zero
        for case in range(count):
            veer = one[case] * north[case] - other[case] * east[case]
            veers[case] = veer if np.isfinite(veer) else zero
    for case in range(count):
        newest[case] -= speed[case]
    for at in range(2 * REACH_HOURS):
        change, within = out[2 + at], places.within_run[at, begin:]
        nearer = out[1 + at if at % REACH_HOURS else _ZERO]
        _gather(one, speeds, slots, breaks, places.steps[at])
        for case in range(count):
            found, held = one[case] - speed[case], nearer[case]
            change[case] = found if within[case] & np.isfinite(found) else held
    for at in range(len(places.waves)):
        wave, own = out[_WAVES + at], places.waves[at, begin:]
        for case in range(count):
            wave[case] = own[case]
    for left in range(0, count, LANES):
        _multiply_out(out, left, np.float32(mean_speed))


@jit
def _gather(
    out: FloatArray, series: FloatArray, slots: IntArray, breaks: IntArray, offset: int
) -> None:
    """`series[slots + offset]`, and any value where that lies outside it.

    Between the positions `breaks`, slots follow one another.
    """
    if 8 * len(breaks) > len(slots):
        last = np.uint64(len(series) - 1)
        for case in range(len(slots)):
            out[case] = series[min(np.uint64(slots[case] + offset), last)]
        return
    for run in range(len(breaks) - 1):
        shift = slots[breaks[run]] + offset - breaks[run]
        begin, end = max(breaks[run], -shift), min(breaks[run + 1], len(series) - shift)
        source, own = series[begin + shift :], out[begin:]
        for case in range(end - begin):
            own[case] = source[case]


@jit
def _breaks(slots: IntArray) -> IntArray:
    """The positions of the slots that do not follow the one before, and then their number."""
    found, count = np.empty(len(slots) + 1, np.int64), 1
    found[0] = 0
    for case in range(1, len(slots)):
        if slots[case] != slots[case - 1] + 1:
            found[count], count = case, count + 1
    found[count] = len(slots)
    return found[: count + 1]


@jit
def _multiply_out(out: FloatArray, left: int, mean_speed: np.float32) -> None:
    """The inputs that are products of others, for one vector of cases."""
    speed, east, north = load(out, 0, left), load(out, _EAST, left), load(out, _NORTH, left)
    day_cosine, day_sine = load(out, _WAVES, left), load(out, _WAVES + 1, left)
    cosine, sine = speed * east, speed * north
    for at in (8, 14, 20, 22):
        store(out, at, left, cosine)
        store(out, at + 1, left, sine)
        cosine, sine = cosine * east - sine * north, sine * east + cosine * north
    # Sea and valley breezes.
    for source, at in ((8, 10), (9, 12), (14, 16), (15, 18)):
        store(out, at, left, load(out, source, left) * day_cosine)
        store(out, at + 1, left, load(out, source, left) * day_sine)
    # Fronts arrive earlier or later than forecast, depending on where they come from and when.
    for source, first in ((24, 26), (3, 30), (6, 34)):
        for at, factor in enumerate((east, north, day_cosine, day_sine)):
            store(out, first + at, left, load(out, source, left) * factor)
    for at in range(4):
        wave = load(out, _WAVES + at, left)
        store(out, 38 + 2 * at, left, speed * wave)
        store(out, 39 + 2 * at, left, repeated(mean_speed) * wave)
    store(out, 46, left, speed * load(out, _WAVES + 4, left))
    store(out, 47, left, speed * load(out, _WAVES + 5, left))
