"""Finds days on which a farm gives a steady share of what it should, as when turbines are out.

Scaled output has no plateau, and by itself looks like a calm: both leave an empty box under the
farm's usual maximum. So each three hours' output is held against what the farm's neighbours and its
wind forecast lead one to expect. A stretch is scaled if a share of that explains it far better than
the whole does, and output never passes that share of the usual maximum.
"""

from typing import NamedTuple

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import DAY, HOUR
from galecast.models.inputs.target_weather import present_speed
from galecast.numerics.jit import jit
from galecast.numerics.missing import known_mean, quantile
from galecast.numerics.regression.gram import ridge

BLOCK = 3 * HOUR
SHORTEST = 2 * DAY
SHARES = np.array([0.2, 0.35, 0.5, 0.65])
EVIDENCE = 10.0
"""The log likelihood ratio that a stretch needs, once its errors' persistence is allowed for."""
MILDEST_LEFT_OUT, SHORTEST_LEFT_OUT = 0.65, 4 * DAY
"""Milder and shorter losses are reported but learned from: dropping them made forecasts worse."""

# Scaled days distort the fit that should reveal them, so suspects are left out of the next one.
_ROUNDS = (0.2, 0.5, 1.0)
_FEWEST_BLOCKS = 80
_WIND_KNOTS = 6
_DEGREES_OF_FREEDOM = 5
_LEAST_DEVIATION = 0.02
_HEADROOM = 1.15
_ABOVE_CEILING = -5.0


class Stretch(NamedTuple):
    """The positions from `begin` up to `end`, where output is about `share` of the expected."""

    begin: int
    end: int
    share: float


def scaled_stretches(
    own: FloatArray, others: FloatArray, neighbours: IntArray, wind: FloatArray | None, step: int
) -> list[list[Stretch]]:
    """The stretches of scaled output of each farm, in time order.

    `own` (farms, times) and `others` (sites, times) are shares of capacity at a `step` in seconds,
    NaN where missing or screened out. `neighbours` (farms, any) names the rows of `others` to
    compare with, padded with -1. `wind` (farms, times) is the forecast speed, NaN where unknown.
    With neither, or with under ten days of data, nothing is found.
    """
    size, times = max(1, BLOCK // step), own.shape[1]
    if times < _FEWEST_BLOCKS * size:
        return [[] for _ in own]
    count = -(-times // size)

    def root(series: FloatArray) -> FloatArray:
        """The square root makes errors about as large in light wind as in strong."""
        return np.asarray(np.sqrt(_blocks(series, size)[0].clip(0)))

    roots = {row: root(others[row]) for row in np.unique(neighbours[neighbours >= 0]).tolist()}
    found = []
    for at, series in enumerate(own):
        near = np.reshape([roots[n] for n in neighbours[at].tolist() if n >= 0], (-1, count))
        speed = np.full(count, np.nan) if wind is None else _blocks(wind[at], size)[0]
        peaks = _blocks(series, size)[1]
        found.append([
            Stretch(begin * size, min(end * size, times), share)
            for begin, end, share in _search(root(series), peaks, _inputs(near, speed))
            if (end - begin) * size * step >= SHORTEST
        ])  # fmt: skip
    return found


def without_scaled(
    history: History, varying: FloatArray, usable: BoolArray, sites: IntArray, donors: IntArray
) -> BoolArray:
    """`usable` less the worst scaled output of `sites`. It and `varying` are shaped as the history.

    `varying` holds the readings that tell of the wind. `donors` (len(sites), any) are the loaded
    sites to compare with, padded with -1. They are read unscreened, since their screening may
    depend on what else is loaded, and a farm's result must not.
    """
    if history.target != "power":
        return usable
    usable, rows = usable.copy(), history.rows(sites)
    neighbours = np.where(donors < 0, -1, np.searchsorted(history.sites, donors))
    step, found = history.grid.step, []
    for block in np.split(np.arange(len(rows)), range(64, len(rows), 64)):
        own = np.where(usable[rows[block]], varying[rows[block]], np.nan)
        wind = present_speed(history, rows[block]) if history.weather else None
        found += scaled_stretches(own, varying, neighbours[block], wind, step)
    for row, stretches in zip(rows, found, strict=True):
        for begin, end, share in stretches:
            if share <= MILDEST_LEFT_OUT and (end - begin) * step >= SHORTEST_LEFT_OUT:
                usable[row, begin:end] = False
    return usable


@jit
def _blocks(series: FloatArray, size: int) -> FloatArray:
    """The mean and the highest of the known values in each block of `size` steps, or NaN."""
    found = np.full((2, -(-len(series) // size)), np.nan)
    for block in range(found.shape[1]):
        total, count, highest = 0.0, 0, -np.inf
        for value in series[block * size : (block + 1) * size]:
            if not np.isnan(value):
                total, count, highest = total + value, count + 1, max(highest, value)
        if count:
            found[0, block], found[1, block] = total / count, highest
    return found


def _inputs(others: FloatArray, speed: FloatArray) -> list[tuple[FloatArray, BoolArray]]:
    """Designs (blocks, columns) and where each is known: both witnesses, then each alone."""
    witnesses = []
    if np.isfinite(others).any():
        anomalies = others - known_mean(others, axis=1)[:, None]
        witnesses.append(np.where(np.isnan(anomalies), known_mean(anomalies), anomalies).T)
    if np.isfinite(speed).any():
        knots = quantile(speed[np.isfinite(speed)], np.linspace(0, 0.9, _WIND_KNOTS))
        witnesses.append(np.maximum(speed[:, None] - knots, 0) / 10)
    designs = [np.hstack(witnesses), *witnesses] if len(witnesses) > 1 else witnesses
    return [
        (np.insert(design, 0, 1, axis=1), np.isfinite(design[:, 0] + design[:, -1]))
        for design in designs
    ]


def _search(
    root: FloatArray, peaks: FloatArray, inputs: list[tuple[FloatArray, BoolArray]]
) -> list[Stretch]:
    """Stretches of blocks, from the square `root` of their mean output and their highest output."""
    normal = np.isfinite(root)
    for strictness in _ROUNDS:
        expected, deviation = _expect(root, inputs, normal)
        errors = (root - expected) / deviation
        if np.count_nonzero(np.isfinite(errors) & normal) < _FEWEST_BLOCKS:
            return []
        evidence = _evidence(root, expected, deviation)
        evidence /= _persistence(np.where(normal, errors, np.nan))
        ceilings = _HEADROOM * SHARES[:, None] * quantile(peaks[normal], 0.995)
        evidence[peaks > ceilings] = _ABOVE_CEILING
        path = _likeliest_path(np.vstack([np.zeros(len(root)), evidence]), strictness * EVIDENCE)
        if not path.any():
            return []
        normal = np.isfinite(root) & (path == 0)
    found = []
    for begin, end in (
        np.flatnonzero(np.diff(path > 0, prepend=0, append=0)).reshape(-1, 2).tolist()
    ):
        pairs = np.square([root[begin:end], expected[begin:end]])
        given, due = pairs[:, np.isfinite(pairs).all(axis=0)].sum(axis=1)
        found.append(Stretch(begin, end, float(given / due)))
    return found


def _expect(
    root: FloatArray, inputs: list[tuple[FloatArray, BoolArray]], normal: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Each block's expected `root` and its deviation, by the first of `inputs` that knows it."""
    expected, deviation = np.full((2, len(root)), np.nan)
    for design, known in inputs:
        rows, open_ = known & normal, known & np.isnan(expected)
        if np.count_nonzero(rows) >= _FEWEST_BLOCKS and open_.any():
            x, y = design.compress(rows, axis=0), root[rows]
            fitted = design @ ridge(x.T @ x, x.T @ y[:, None], 0.01)[:, 0]
            expected[open_] = fitted[open_].clip(0, 1)
            deviation[open_] = max(1.25 * np.abs(y - fitted[rows]).mean(), _LEAST_DEVIATION)
    return expected, deviation


def _evidence(root: FloatArray, expected: FloatArray, deviation: FloatArray) -> FloatArray:
    """The log likelihood ratio of each of `SHARES` to the whole output; zero where unknown.

    Errors follow Student's t, so that one wild block proves little.
    """
    errors = (root - np.sqrt(np.append(1, SHARES))[:, None] * expected) / deviation
    surprise = np.log((_DEGREES_OF_FREEDOM + errors**2).astype(np.float32))
    evidence = (_DEGREES_OF_FREEDOM + 1) / 2 * (surprise[0] - surprise[1:]).astype(float)
    evidence[:, np.isnan(errors[0])] = 0
    return np.asarray(evidence)


def _persistence(errors: FloatArray) -> float:
    """How many blocks tell as much as one independent one, from a day's autocorrelations."""
    errors = np.where(np.isnan(errors), 0, errors).clip(-2, 2)
    shared = sum(float(errors[lag:] @ errors[:-lag]) for lag in range(1, DAY // BLOCK))
    return max(1.0, 1 + 2 * shared / max(float(errors @ errors), 1e-9))


@jit
def _likeliest_path(evidence: FloatArray, cost: float) -> IntArray:
    """Each block's state, for the most `evidence` (states, blocks) less `cost` for each stretch.

    This is Viterbi's algorithm. State 0 is normal output, to which a return is free.
    """
    states, blocks = evidence.shape
    total, came_from = np.full(states, -np.inf), np.zeros((blocks, states), np.int64)
    total[0] = 0.0
    for block in range(blocks):
        leader = total.argmax()
        lead = total[leader]
        for state in range(states):
            entered = lead - cost if state else lead
            came_from[block, state] = state if total[state] > entered else leader
            total[state] = max(total[state], entered) + evidence[state, block]
    path, state = np.empty(blocks, np.int64), int(total.argmax())
    for block in range(blocks - 1, -1, -1):
        path[block], state = state, came_from[block, state]
    return path
