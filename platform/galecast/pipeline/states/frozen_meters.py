"""Tells a frozen meter from a farm that truly holds one level.

Each piece of evidence adds to the log-odds of a frozen meter. A meter freezes wherever it happens
to be, so whatever singles the level out speaks for a true ceiling. A ceiling needs the wind to
hold it, so a calm at the neighbours or in the weather speaks for a frozen meter.
"""

from dataclasses import replace

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import HOUR
from galecast.numerics.jit import jit
from galecast.pipeline.repair.readings import STUCK_CHANCE, Readings
from galecast.pipeline.states.witnesses import Witnesses

EVIDENCE_HOURS = 48
"""How far back a repeat is followed, and again how far the readings before it are."""

_NO_EVIDENCE = 0.5
_SEEN_BEFORE = -1.5
_AT_RECENT_MAXIMUM = -2.0
_ABRUPT_DROP = -3.0
_ROUND_NUMBER = -3.0
_COARSE_METER = -2.0
_HABIT_PER_SHARE, _STRONGEST_HABIT = -100.0, -2.0
_BEGUN_BEFORE_SIGHT = 0.0
_TOGETHER_WITH_OTHERS = 4.0
_LEAST_ODDS = -5.0
# Neighbours and weather can be wrong for days on end, so their word has a limit.
_STRONGEST_CONTRADICTION = 4.5
_TOLERATED_DEVIATIONS = 2.0
_SAME_LEVEL = 0.002


def judge_repeats(
    history: History, readings: Readings, witnesses: Witnesses, rows: IntArray
) -> Readings:
    """`readings` with the long repeats of `rows` believed again, unless they are likely frozen.

    A reading is judged by what was known at its time, so training and forecasts see the same.
    """
    suspect, stamps = readings.suspect, history.grid.times
    if not len(rows := rows[suspect[rows].any(axis=1)]):
        return readings
    frozen, values = readings.frozen.copy(), readings.values.copy()
    habit = np.maximum(_HABIT_PER_SHARE * witnesses.habits.repeats, _STRONGEST_HABIT)
    for row in rows.tolist():
        own, times = np.array([row]), np.flatnonzero(suspect[row])
        site, run = history.sites[own], _runs(readings.metered[row], times)
        reference = witnesses.reference(history, readings, own, run)
        capacity = np.full(history.grid.size, np.nan)
        capacity[run] = history.fleet.available_mw(site, stamps[run])[0]
        odds = _log_odds(
            times, readings.metered, row, witnesses.donor_rows(history, own)[0], capacity,
            reference.output[0], reference.deviation[0], habit[site[0]], history.grid.step / HOUR,
        )  # fmt: skip
        frozen[row, times] = 1 / (1 + np.exp(-odds))
        believed = times[frozen[row, times] <= STUCK_CHANCE]
        if readings.floor is not None:
            believed = believed[np.isnan(readings.floor[row, believed])]
        values[row, believed] = readings.metered[row, believed]
    return replace(readings, values=values, frozen=frozen)


@jit
def _runs(series: FloatArray, times: IntArray) -> IntArray:
    """The `times`, and the equal readings that lead up to each."""
    within = np.zeros(len(series), np.bool_)
    for time in times:
        begin, within[time] = time, True
        while begin > 0 and not within[begin - 1] and series[begin - 1] == series[time]:
            begin -= 1
            within[begin] = True
    return np.flatnonzero(within)


@jit
def _log_odds(
    times: IntArray, metered: FloatArray, row: int, donors: IntArray, capacity: FloatArray,
    reference: FloatArray, deviation: FloatArray, habit: float, hours: float,
) -> FloatArray:  # fmt: skip
    """At each of `times`, where the row's reading repeats. A step lasts `hours`."""
    series, reach = metered[row], max(1, int(EVIDENCE_HOURS / hours))
    odds, judged, onset = np.empty(len(times)), -1, 0.0
    for at, time in enumerate(times):
        level, begin, contradiction = series[time], time, 0.0
        while begin > 0 and time - begin < reach and series[begin - 1] == level:
            begin -= 1
        in_sight = begin > 0 and time - begin < reach
        # The first reading was true, so as far as it lay above the reference, that is in error.
        supported = reference[begin] if in_sight and reference[begin] < level else level
        for moment in range(begin, time + 1):
            excess = (supported - reference[moment]) / deviation[moment]
            if excess > _TOLERATED_DEVIATIONS:
                contradiction += hours * (excess**2 - _TOLERATED_DEVIATIONS**2) / 2
        if not in_sight:
            judged, onset = -1, _BEGUN_BEFORE_SIGHT
        elif begin != judged:
            before = series[max(begin - reach, 0) : begin]
            judged, onset = begin, _onset(before, level, capacity[begin], hours)
            if _together(metered, donors, begin) and not series[begin - 1] - level > 0.1:
                onset = max(onset + habit, _LEAST_ODDS) - habit + _TOGETHER_WITH_OTHERS
        odds[at] = max(onset + habit, _LEAST_ODDS) + min(contradiction, _STRONGEST_CONTRADICTION)
    return odds


@jit
def _onset(before: FloatArray, level: float, capacity: float, hours: float) -> float:
    """The log-odds from the readings `before` a repeat; `capacity` is in MW."""
    recent = max(3, int(3 / hours))
    seen, pairs, repeats, whole, moves, moved, highest = 0, 0, 0, 0, 0, 0.0, -1.0
    for at in range(1, len(before)):
        value, change = before[at], abs(before[at] - before[at - 1])
        if at >= len(before) - recent:
            highest = value if value > highest else highest
            if not np.isnan(change):
                moves, moved = moves + 1, moved + change
        if 0.03 < value < 0.98 and not np.isnan(change):
            pairs += 1
            repeats += change == 0
            seen += abs(value - level) <= _SAME_LEVEL and change <= _SAME_LEVEL / 2
            whole += _is_whole(value * capacity)
    odds = _NO_EVIDENCE
    if seen >= 2:
        odds += _SEEN_BEFORE
    if 0 <= highest <= level + 0.01:
        odds += _AT_RECENT_MAXIMUM
    if before[-1] - level > min(max(3 * moved / max(moves, 1), 0.02), 0.15):
        odds += _ABRUPT_DROP
    if 2 * whole < pairs and (_is_whole(level * capacity) or _is_whole(level * 20)):
        odds += _ROUND_NUMBER
    if repeats > 0.03 * pairs + 1:
        odds += _COARSE_METER
    return odds


@jit
def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 2e-4


@jit
def _together(metered: FloatArray, donors: IntArray, begin: int) -> bool:
    """Whether half of the donors began to repeat at the same step, as when a feed stalls."""
    count = stalled = 0
    for donor in donors[donors >= 0]:
        level = metered[donor, begin]
        count += 1
        if 0.03 < level < 0.98 and metered[donor, begin - 1] != level:
            stalled += (metered[donor, begin : begin + 5] == level).all()
    return stalled > 0 and 2 * stalled >= count
