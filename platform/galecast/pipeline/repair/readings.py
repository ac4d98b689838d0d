"""Judges each reading by itself, the farm's earlier ones, its orders and its own weather."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.history import History, Target
from galecast.domain.times import HOUR
from galecast.numerics.jit import jit
from galecast.pipeline.repair.censoring import at_limits, before_shutdown

POSSIBLE = {"power": (-0.1, 1.2), "wind_speed": (0.0, 75.0)}
MEMORY = 12 * HOUR
FEWEST_REPEATS = 6
STUCK_CHANCE = 0.5
"""Above this chance of a frozen meter, a reading is not believed."""

# Calm and rated power hold a true reading steady, so near them a repeat must last `MEMORY`,
# and at them it is never suspect.
_VARYING = {"power": (0.03, 0.9), "wind_speed": (np.inf, np.inf)}
_AT_REST = {"power": (0.005, 0.99), "wind_speed": (0.6, np.inf)}


@dataclass(frozen=True, eq=False)
class Readings:
    """Three views of a history's values, each with NaN for what it leaves out, and notes on them.

    `metered` are the possible readings, held within bounds, but for those at an export limit.
    `values` are those of them that are believed to be all that the farm could give: neither from a
    frozen meter nor cut by a storm. `varying` also leaves out every long repeat, true or not, since
    that tells other farms nothing of the wind.

    `frozen` is the chance that the meter is frozen. `floor`, if any reading is censored, is what
    the farm could have given at the least, and NaN elsewhere. `ordered`, if there are export
    limits, marks the times of passing orders.
    """

    metered: FloatArray
    values: FloatArray
    varying: FloatArray
    frozen: FloatArray
    floor: FloatArray | None = None
    ordered: BoolArray | None = None

    @property
    def stuck(self) -> BoolArray:
        """Where a frozen meter is likelier than not."""
        return self._frozen_above(STUCK_CHANCE)

    @property
    def suspect(self) -> BoolArray:
        """Where there is any chance of a frozen meter."""
        return self._frozen_above(0)

    def cut(self, begin: int) -> "Readings":
        """The grid positions from `begin` on, as views."""
        return self._index(np.s_[:, begin:])

    def select(self, rows: IntArray | slice) -> "Readings":
        """Some of the rows, ascending."""
        whole = not isinstance(rows, slice) and len(rows) == len(self.values)
        return self if whole else self._index(rows)

    def to_learn_from(self, values: FloatArray, at_limit: FloatArray | None = None) -> FloatArray:
        """`values`, in the shape of the readings, made safe from the bias of export limits.

        Dropping only the readings at a limit would keep the calm hours of an order and lose the
        windy ones, so a passing order is left out whole. Under a standing one, `at_limit` takes the
        place of the censored readings; by default that is what was metered.
        """
        if self.ordered is None or self.floor is None:
            return values
        censored = np.isnan(self.metered) & ~np.isnan(self.floor)
        values = np.where(censored, self.floor if at_limit is None else at_limit, values)
        values[self.ordered] = np.nan
        return values

    def _frozen_above(self, chance: float) -> BoolArray:
        # The bits of positive floats are in the same order, and NumPy compares float16 slowly.
        return self.frozen.view(np.uint16) > np.float16(chance).view(np.uint16)

    def _index(self, key: Any) -> "Readings":
        arrays = {name: array for name, array in vars(self).items() if array is not None}
        return replace(self, **{name: array[key] for name, array in arrays.items()})


def memory(step: int) -> int:
    """For how many steps a last good reading still informs an estimate."""
    return max(FEWEST_REPEATS, MEMORY // step)


def possible_only(
    values: FloatArray, target: Target, available: FloatArray | int = 1
) -> FloatArray:
    """NaN for each reading that cannot be true. Power is in the unit of `available` capacity."""
    low, high = POSSIBLE[target]
    return np.where((values >= low * available) & (values <= high * available), values, np.nan)


def highest_value(history: History) -> float:
    """The upper bound of the values: 1 for a share of capacity, none for wind speed."""
    return 1.0 if history.target == "power" else np.inf


def as_metered(history: History) -> Readings:
    """Every possible reading believed, but for those at an export limit."""
    low, high = POSSIBLE[history.target]
    values = np.array(history.values, np.float32, order="C")
    _bound(values, low, high, highest_value(history))
    floor = ordered = None
    if limits := at_limits(history, values):
        censored, ordered = limits
        floor = np.where(censored, values, np.nan)
        values[censored] = np.nan
    return Readings(values, values, values, np.zeros(values.shape, np.float16), floor, ordered)


def without_repeats(history: History, readings: Readings) -> Readings:
    """`readings` with every long exact repeat taken for a frozen meter.

    That is the last word for an anemometer. Power often repeats truly, which `states.frozen_meters`
    goes on to judge.
    """
    step, target = history.grid.step, history.target
    values, repeated = readings.values.copy(), np.zeros(readings.values.shape, bool)
    levels = np.array([_VARYING[target], _AT_REST[target]])
    _drop_repeats(values, repeated, levels, max(FEWEST_REPEATS, HOUR // step + 1), memory(step))
    certain = repeated * np.float16(1).view(np.uint16)
    return replace(readings, values=values, varying=values, frozen=certain.view(np.float16))


def without_shutdowns(history: History, readings: Readings, cut_outs: FloatArray) -> Readings:
    """`readings` with those that a storm cut censored; `cut_outs` is in m/s, one for each row."""
    levels = before_shutdown(history, readings.metered, cut_outs)
    if levels is None:
        return readings
    values = np.where(np.isnan(levels), readings.values, np.nan)
    floor = levels if readings.floor is None else np.fmax(readings.floor, levels)
    return replace(readings, values=values, varying=values, floor=floor)


@jit
def _bound(values: FloatArray, low: float, high: float, upper_bound: float) -> None:
    for row in range(values.shape[0]):
        for time in range(values.shape[1]):
            value = values[row, time]
            values[row, time] = (
                min(max(value, 0.0), upper_bound) if low <= value <= high else np.nan
            )


@jit
def _drop_repeats(
    values: FloatArray, repeated: BoolArray, levels: FloatArray, few: int, many: int
) -> None:
    for row in range(values.shape[0]):
        before, run = np.nan, 0
        for time in range(values.shape[1]):
            value = values[row, time]
            run = run + 1 if value == before else 1
            before = value
            suspect = run >= few and levels[1, 0] < value < levels[1, 1]
            if suspect and (run >= many or levels[0, 0] < value < levels[0, 1]):
                values[row, time], repeated[row, time] = np.nan, True
