"""What a farm's history says of its output by forecast wind speed alone, storms included.

This is far cruder than a power curve, and cheap enough for every site that a shard loads.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, softmax

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.fleet import Fleet
from galecast.domain.history import History
from galecast.domain.times import DAY
from galecast.models.inputs.power_curves import steps_per_hour
from galecast.models.inputs.target_weather import speed_at
from galecast.numerics.missing import quantile

USUAL_CUT_OUT = 25.0
"""The speed in m/s at which turbines stop, unless the farm list or the history says otherwise."""
SPEEDS = 25
"""The table has one entry for each whole m/s below this."""

_CUT_OUTS = np.arange(10.0, 45.5, 0.5)
_CUT_OUT_DOUBT = 2.5
_SHUTDOWN_WIDTH = 3.0
_STRONG_WIND = 12.0
_HOURS_PER_CASE = 4
_FEWEST_HOURS = 240
_FEWEST_IN_BIN = 5


@dataclass(frozen=True, eq=False)
class WindResponses:
    """The first axis is the site.

    `table` (sites, SPEEDS) is the mean share of capacity at each speed, never falling, and
    `variance` what it leaves unexplained; both are NaN without enough weather. `storms` is the
    log-likelihood, up to a constant, of each of a fixed list of cut-out speeds.
    """

    table: FloatArray
    variance: FloatArray
    storms: FloatArray

    @classmethod
    def unknown(cls, count: int) -> "WindResponses":
        """For sites of which nothing has been learned."""
        return cls(
            np.full((count, SPEEDS), np.nan, np.float32),
            np.full(count, np.nan, np.float32),
            np.zeros((count, len(_CUT_OUTS)), np.float32),
        )

    @classmethod
    def stack(cls, sites: Sequence[Arrays]) -> "WindResponses":
        """From each site's stored arrays, which are empty where it has none."""
        stacked = cls.unknown(len(sites))
        for site, arrays in enumerate(sites):
            for name, array in arrays.items():
                getattr(stacked, name)[site] = array[0]
        return stacked

    def arrays(self, row: int) -> Arrays:
        """One site's part, as it is stored."""
        return {field.name: getattr(self, field.name)[row : row + 1] for field in fields(self)}

    def cut_outs(self, fleet: Fleet, sites: IntArray) -> FloatArray:
        """The forecast speed in m/s at which half of each farm stops; `sites` name the rows.

        It is the listed or the usual cut-out speed, moved as far as the farm's storms demand.
        """
        listed = np.full(len(sites), np.nan) if fleet.cut_out is None else fleet.cut_out[sites]
        prior = np.nan_to_num(listed, nan=USUAL_CUT_OUT)
        belief = -0.5 * ((_CUT_OUTS - prior[:, None]) / _CUT_OUT_DOUBT) ** 2
        moved = (softmax(belief + self.storms, axis=1) - softmax(belief, axis=1)) @ _CUT_OUTS
        return np.asarray(prior + moved)


def fit_wind_responses(history: History, metered: FloatArray) -> WindResponses:
    """For every row of `history`. `metered` has the shape of its values, NaN where unusable."""
    responses = WindResponses.unknown(len(metered))
    if history.weather is None:
        return responses
    stride = steps_per_hour(history.grid.step)
    hours, day = np.arange(0, history.grid.size, stride), max(1, DAY // history.grid.step // stride)
    speeds = speed_at(history, np.arange(len(metered)), hours, np.array([0]))[:, 0]
    for row, (speed, output) in enumerate(zip(speeds, metered[:, hours], strict=True)):
        known = ~np.isnan(speed + output)
        if known.sum() >= _FEWEST_HOURS:
            responses.table[row], responses.variance[row] = _table(speed[known], output[known])
        responses.storms[row] = _storm_evidence(speed, output, day)
    return responses


def _table(speed: FloatArray, output: FloatArray) -> tuple[FloatArray, float]:
    bins = np.minimum(speed.round(), SPEEDS - 1).astype(np.int64)
    counts = np.bincount(bins, minlength=SPEEDS)
    means = np.bincount(bins, output, SPEEDS) / np.maximum(counts, 1)
    table = np.maximum.accumulate(np.where(counts >= _FEWEST_IN_BIN, means, 0))
    return table, max(float(np.mean((output - table[bins]) ** 2)), 1e-3)


def _storm_evidence(speed: FloatArray, output: FloatArray, day: int) -> FloatArray:
    """From hourly series, of which `day` values make a day.

    Low output counts as a shutdown only between two spells of high output, which tells it from an
    outage. Some of it is put down to a wrong weather forecast, as often as in merely strong wind.
    """
    strong = (speed >= _STRONG_WIND) & ~np.isnan(output)
    if not strong.any():
        return np.zeros(len(_CUT_OUTS))
    top, filled = quantile(output[strong], 0.9), np.where(np.isnan(output), 0, output)
    before, after = (
        maximum_filter1d(filled, day, origin=origin) for origin in ((day - 1) // 2, -(day // 2))
    )
    strong &= np.minimum(before, after) > 0.7 * top
    speed, shut = speed[strong], output[strong] < 0.4 * top
    safe = speed < _STRONG_WIND + 3
    by_chance = (shut[safe].sum() + 1) / (safe.sum() + 30)
    speeds, at = np.unique(speed.round(), return_inverse=True)
    chance = by_chance + (0.98 - by_chance) * ndtr((speeds - _CUT_OUTS[:, None]) / _SHUTDOWN_WIDTH)
    stops, runs = (np.bincount(at, kind, len(speeds)) for kind in (shut, ~shut))
    evidence = (np.log(chance) @ stops + np.log1p(-chance) @ runs) / _HOURS_PER_CASE
    return np.asarray(evidence - evidence.max())
