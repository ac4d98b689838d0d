"""What the fleet's network sees of a farm. Stored weights follow the order, so it never changes.

Nothing here names a farm, so what one farm's history teaches serves the others.
"""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import DAY, HOUR
from galecast.models.inputs.lags import daily_harmonics, default_lags
from galecast.models.inputs.power_curves import steps_per_hour
from galecast.models.inputs.target_weather import expected_at, speed_at
from galecast.numerics.jit import jit
from galecast.pipeline.pooled.recent_slopes import LONGEST_SPAN, recent_slopes
from galecast.pipeline.repair.readings import Readings
from galecast.pipeline.repair.site_statistics import EXPECTED, read
from galecast.pipeline.states.branches import Branches
from galecast.pipeline.states.detection import State
from galecast.pipeline.states.witnesses import Reference, Witnesses

LONGEST_WINDOW = 7 * DAY

_WINDOW_HOURS = (3, 12, 24, 72, 168)
_SLOPE_HOURS, _LEADING_DONORS = (6, 24, 168), 4
_HOURLY_MOVE = 0.18
_LEVEL, _FLAT = 0.05, 0.004
"""Differences of levels are compressed beyond the first; within the second a reading repeats."""


@dataclass(frozen=True, eq=False)
class Situation:
    """What is known before any forecast is made.

    `present` has shape (farms, issues, features) and `ahead` (farms, horizons, issues, features).
    `last`, `highest` (of a day, then of a week, along a first axis), `near` (the donors' mean) and
    `expected` (from the weather; NaN without) are shares of capacity, and broadcast to (farms,
    horizons, issues). So does `unit`, in which the network learns errors: on a short step it grows
    with the farm's recent changes, so that steady spells teach as much as gusty ones. `horizons`
    are steps of `step` seconds.
    """

    present: FloatArray
    ahead: FloatArray
    last: FloatArray
    highest: FloatArray
    near: FloatArray
    expected: FloatArray
    unit: FloatArray
    horizons: IntArray
    step: int

    def select(self, farms: IntArray) -> "Situation":
        """Some of the farms, by position."""
        arrays = (self.present, self.ahead, self.last, self.highest.swapaxes(0, 1))
        present, ahead, last, highest = (array[farms] for array in arrays)
        return Situation(
            present, ahead, last, highest.swapaxes(0, 1), self.near[farms], self.expected[farms],
            self.unit[farms], self.horizons, self.step,
        )  # fmt: skip

    def baseline(self) -> FloatArray:
        """A forecast that needs no fit: the last reading, fading to the weather or the donors."""
        kept = np.exp(-self.horizons[:, None] * self.step / (6 * HOUR))
        aim = np.where(np.isnan(self.expected), self.near, self.expected)
        return np.asarray(aim + kept * (self.last - aim))

    def inputs(self, first: FloatArray, branches: Branches | None = None) -> FloatArray:
        """The network's inputs, shape (farms, horizons, issues, features), for a `first` forecast.

        With `branches`, it is their mean that is to be corrected.
        """
        return _joined(self.of_forecast(first, branches), self.ahead, self.present[:, None])

    def inputs_at(self, of_forecast: FloatArray, horizon: IntArray, issue: IntArray) -> FloatArray:
        """The `inputs` of the first farm at some pairs of positions: shape (pairs, features)."""
        own = of_forecast[:, 0, horizon, issue]
        return _joined(own, self.ahead[0, horizon, issue], self.present[0, issue])

    def of_forecast(self, first: FloatArray, branches: Branches | None = None) -> FloatArray:
        """The first `inputs`, which alone can be NaN: shape (features, farms, horizons, issues)."""
        mean = first if branches is None else branches.mean
        columns = [
            mean,
            _compress(mean - self.last, 0.02),
            _compress(mean - first),
            *(_compress(first[:, [at]] - self.last, 0.02) for at in (0, -1)),
            *_compress(self.highest - mean),
        ]
        for kind in list(State)[1:]:
            columns.append(
                0 * mean if branches is None else branches.chance * (branches.kind == kind)
            )
        return np.stack(np.broadcast_arrays(*columns), dtype=np.float32)


def _joined(of_forecast: FloatArray, ahead: FloatArray, present: FloatArray) -> FloatArray:
    own, count = len(of_forecast), len(of_forecast) + ahead.shape[-1]
    table = np.empty((*of_forecast.shape[1:], count + present.shape[-1]), np.float32)
    table[..., :own] = np.moveaxis(of_forecast, 0, -1)
    table[..., own:count], table[..., count:] = ahead, present
    return table


def situation(
    history: History,
    readings: Readings,
    witnesses: Witnesses,
    reference: Reference,
    rows: IntArray,
    neighbours: IntArray,
    curves: FloatArray,
    issues: IntArray,
    horizons: IntArray,
) -> Situation:
    """The situation of some rows at the grid positions `issues`.

    `reference`, the power `curves` and `neighbours` (rows of the history, padded with -1) have one
    entry for each of `rows`.
    """
    step, sites, profiles = history.grid.step, history.sites[rows], witnesses.profiles
    hour, lags = steps_per_hour(step), default_lags(step)
    own = readings.metered[rows]
    last = np.nan_to_num(own[:, issues])
    lagged = read(own, issues - lags[:, None])
    windows = np.minimum(np.array(_WINDOW_HOURS) * hour, LONGEST_WINDOW // step).clip(1)
    highest, lowest, means, moves, gaps, flat = _windows(own, reference.output, issues, windows)

    covariance = profiles.covariance[sites, :EXPECTED, :EXPECTED]
    variance = covariance.diagonal(axis1=1, axis2=2)
    correlation = covariance[:, 0, 1:] / np.sqrt(variance[:, :1] * variance[:, 1:]).clip(1e-9)
    donors, weights = witnesses.donor_rows(history, rows), correlation.clip(0.05) ** 3
    near = _group(readings.varying, donors, weights, issues, lags, 12 * hour)
    sizes = np.sqrt(np.nan_to_num(history.fleet.capacity[history.sites[neighbours]]))
    far = _group(readings.varying, neighbours, sizes, issues, lags, 0)

    longest = LONGEST_WINDOW // step - 2 * LONGEST_SPAN
    spans = np.minimum(np.array(_SLOPE_HOURS) * hour, longest).clip(1)
    leading = np.ascontiguousarray(donors[:, :_LEADING_DONORS])
    momentum, *leads = recent_slopes(readings.metered, rows, leading, issues, spans)

    usual = profiles.mean[sites, :1]
    present = [
        last,
        *_compress(lagged[:, :-1] - lagged[:, 1:], 0.02).swapaxes(0, 1),
        _compress(np.abs(lagged[:, 0] - lagged[:, 1]), 0.005),
        *_compress(highest - last, 0.02),
        *_compress(last - lowest[:2], 0.02),
        *_compress(means[[0, 1, 3]] - last),
        *_compress(moves[[0, 1, 2]], 0.01),
        np.log1p(flat[0] / hour),
        *_compress(np.array([reference.output[:, issues] - last, gaps[1], gaps[3]])),
        _compress(near[0] - last),
        *_compress(near[1 : len(lags) + 1], 0.02),
        near[-2],
        near[-1],
        _compress(far[0] - last),
        *_compress(far[1 : len(lags)], 0.02),
        usual,
        witnesses.habits.top[sites, None] - last,
        np.log(profiles.variogram[sites, :1, 1].clip(1e-6)),
        correlation.max(axis=1, keepdims=True),
        np.log(np.nan_to_num(history.fleet.capacity[sites, None], nan=1).clip(1e-3)),
        *momentum,
        *(momentum * _compress(lagged[:, 0] - lagged[:, 1], 0.02)),
        *(_compress(change) for lead in leads for change in lead[1:]),
    ]

    steps = np.append(0, horizons)
    expected = expected_at(curves, history, rows, issues, steps)
    speed = np.where(np.isnan(expected), np.nan, speed_at(history, rows, issues, steps))[:, 1:]
    daily = (
        _daily_change(readings.metered, group, weight, issues, horizons, max(1, DAY // step))
        for group, weight in ((rows[:, None], np.ones((len(rows), 1))), (donors, weights))
    )
    times = history.grid.start + step * (issues + horizons[:, None])
    ahead = [
        np.log(horizons)[:, None],
        *np.moveaxis(daily_harmonics(times, 2), -1, 0),
        *(_compress(change, 0.02) for change in daily),
        _compress(expected[:, :1] - last[:, None]),
        _compress(expected[:, 1:] - expected[:, :1]),
        speed,
        np.isnan(speed),
    ]
    least_move = _HOURLY_MOVE * (step / HOUR) ** 2 * horizons[:, None]
    return Situation(
        _table(present),
        _table(ahead),
        last[:, None],
        np.nan_to_num(highest[[2, 4], :, None]),
        np.where(np.isnan(near[0]), usual, near[0])[:, None],
        expected[:, 1:],
        np.sqrt(np.nan_to_num(moves[0, :, None]) + least_move),
        horizons,
        step,
    )


def _compress(values: FloatArray, size: float = _LEVEL) -> FloatArray:
    """Linear up to about `size` and logarithmic beyond, so that small differences stay visible."""
    return np.asarray(np.arcsinh(np.asarray(values, np.float32) / size))


def _table(columns: list[FloatArray]) -> FloatArray:
    table = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
    table[np.isnan(table)] = 0
    return table


@jit
def _windows(
    series: FloatArray, reference: FloatArray, issues: IntArray, windows: IntArray
) -> FloatArray:
    """Over each of the ascending `windows` up to each issue, shape (6, windows, rows, issues).

    These are the highest, lowest and mean reading, the mean size of a change, the mean shortfall
    from the reference, and the steps for which the reading has stood still.
    """
    found = np.full((6, len(windows), len(series), len(issues)), np.nan, np.float32)
    for row in range(len(series)):
        own, witnessed = series[row], reference[row]
        for at, issue in enumerate(issues):
            if np.isnan(own[issue]):
                continue
            highest = lowest = later = own[issue]
            total = moved = short = 0.0
            count = witnesses = back = flat = 0
            while flat < min(windows[2], issue) and abs(own[issue - flat - 1] - later) <= _FLAT:
                flat += 1
            for window, length in enumerate(windows):
                longest = window == len(windows) - 1
                while back < min(length, issue + 1):
                    value = own[issue - back]
                    if longest:
                        highest = value if value > highest else highest
                    elif not np.isnan(value):
                        highest, lowest = max(highest, value), min(lowest, value)
                        total, moved, later = total + value, moved + abs(later - value), value
                        count += 1
                        if not np.isnan(witnessed[issue - back]):
                            short, witnesses = (
                                short + witnessed[issue - back] - value,
                                witnesses + 1,
                            )
                    back += 1
                out = found[:, window, row, at]
                out[0], out[1], out[2], out[3] = highest, lowest, total / count, moved / count
                out[4], out[5] = short / max(witnesses, 1), flat
    return found


@jit
def _group(
    values: FloatArray, members: IntArray, weights: FloatArray, issues: IntArray, lags: IntArray,
    window: int,
) -> FloatArray:  # fmt: skip
    """Weighted means over each row's `members`, shape (lags + 3, rows, issues).

    These are the level, its change since each further lag, the size of the last change, the share
    of members at their highest of the last `window` steps, and the standard deviation of the level.
    """
    count = len(lags)
    found = np.empty((count + 3, len(members), len(issues)), np.float32)
    sums = np.empty(count + 3)
    for row in range(len(members)):
        for at, issue in enumerate(issues):
            sums[:], whole = 0, 0.0
            for member, weight in zip(members[row], weights[row]):  # noqa: B905
                level = values[member, issue]
                if member < 0 or np.isnan(level):
                    continue
                whole += weight
                sums[0] += weight * level
                sums[count + 2] += weight * level * level
                for lag in range(1, count):
                    change = level - values[member, max(issue - lags[lag], 0)]
                    if not np.isnan(change):
                        sums[lag] += weight * change
                        sums[count] += weight * abs(change) * (lag == 1)
                back = 1
                while (
                    back <= min(window, issue) and not values[member, issue - back] > level + 0.02
                ):
                    back += 1
                sums[count + 1] += weight * (back > window and level > 0.3)
            for part in range(count + 3):
                found[part, row, at] = sums[part] / whole if whole else np.nan
            found[-1, row, at] = np.sqrt(abs(found[-1, row, at] - found[0, row, at] ** 2))
    return found


@jit
def _daily_change(
    values: FloatArray, members: IntArray, weights: FloatArray, issues: IntArray,
    horizons: IntArray, day: int,
) -> FloatArray:  # fmt: skip
    """The members' mean change over the same hours of the last seven days.

    The shape is (rows, horizons, issues).
    """
    found = np.zeros((len(members), len(horizons), len(issues)), np.float32)
    totals, wholes = np.empty(len(horizons)), np.empty(len(horizons))
    for row in range(len(members)):
        for at, issue in enumerate(issues):
            totals[:], wholes[:] = 0, 0
            for member, weight in zip(members[row], weights[row]):  # noqa: B905
                for back in range(day, 0 if member < 0 else min(7 * day, issue) + 1, day):
                    later = values[member, issue - back :]
                    for slot in range(len(horizons)):
                        change = later[np.uint64(min(horizons[slot], back))] - later[0]
                        if horizons[slot] <= back and not np.isnan(change):
                            totals[slot] += weight * change
                            wholes[slot] += weight
            for slot in range(len(horizons)):
                found[row, slot, at] = totals[slot] / wholes[slot] if wholes[slot] else 0.0
    return found
