"""Each site's power curve: what the weather forecast alone says the site will produce.

    expected power = link(w · x)

`w · x` is an effective wind speed. `x` holds the forecast speed at the time and in the hours around
it, the speed at a second height, and the speed times harmonics of direction, hour and season.
`link` is a smooth table. A curve is `CURVE_SIZE` float32 values, all NaN if none could be fitted.
With wind speed as the target, the same form calibrates the forecast to the site's anemometer.
"""

from itertools import pairwise

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.halves import to_single
from galecast.domain.history import History, Needs
from galecast.domain.times import DAY, HOUR
from galecast.domain.weather import Weather
from galecast.models.inputs.curve_inputs import INPUTS, REACH_HOURS, SEASONAL, CurveInputs
from galecast.numerics.regression.single_index import KNOTS, fit_single_index, read_link

FEWEST_CASES = 48
AMPLE_CASES = 4_000
MOST_CASES = 30_000
SEASONAL_SPAN = 300 * DAY

# Curves are stored, so this layout never changes.
_MEAN_SPEED, _HEIGHT, _SHEAR = range(3)
_SITE = slice(3)
_WEIGHTS = slice(3, 3 + INPUTS)
_LINK = slice(_WEIGHTS.stop, _WEIGHTS.stop + KNOTS)
CURVE_SIZE = _LINK.stop


def curve_needs(step: int, back: int = 0, beyond: int = 0) -> Needs:
    """For expected power from `back` steps before the issue to `beyond` past the last horizon."""
    reach = REACH_HOURS * steps_per_hour(step)
    return Needs(
        weather=frozenset({"wind", "heights"}),
        weather_back=back + reach,
        weather_beyond=beyond + reach,
    )


def steps_per_hour(step: int) -> int:
    """The whole number of steps nearest to an hour, and at least one."""
    return max(1, round(HOUR / step))


def fit_curve(history: History, targets: FloatArray, row: int) -> FloatArray:
    """The curve of one row of `history`. `targets` has the shape of `history.values`."""
    curve: FloatArray = fit_curves(history, targets, row, np.zeros(history.grid.size, int))[-1]
    return curve


def fit_curves(
    history: History, targets: FloatArray, row: int, folds: IntArray, horizon: int = 0
) -> FloatArray:
    """One curve without each fold, then one from all times: shape (folds + 1, CURVE_SIZE).

    `folds` numbers each grid position. Cases are spread over forecasts up to `horizon` steps old.
    """
    curves = np.full((folds.max(initial=0) + 2, CURVE_SIZE), np.nan, np.float32)
    weather = history.weather
    if weather is None or not {"u", "v"} <= weather.values.keys():
        return curves
    u, v = (to_single(weather.values[name][row]) for name in "uv")
    times = np.flatnonzero(np.isfinite(targets[row] + (u + v).take(weather.now)))
    # Weather changes by the hour at best, so a long series needs no more than one case an hour.
    hourly = min(steps_per_hour(history.grid.step), len(times) // AMPLE_CASES)
    times = times[:: max(1, hourly, -(-len(times) // MOST_CASES))]
    if len(times) < FEWEST_CASES:
        return curves
    age = np.minimum(np.random.default_rng(0).integers(horizon + 1, size=len(times)), times)
    slots = weather.now[times - age] + age
    slots = np.where(np.isfinite(u[slots] + v[slots]), slots, weather.now[times])
    speed = _speed(u[slots], v[slots])
    if not speed.mean() > 0:
        return curves
    curves[:, _MEAN_SPEED] = speed.mean()
    curves[:, _HEIGHT], curves[:, _SHEAR] = _choose_height(weather, row, slots, speed)
    step, order = history.grid.step, np.argsort(folds[times], kind="stable")
    reader = CurveInputs(weather, slots[order], step, steps_per_hour(step))
    inputs = reader.table(row, *curves[-1, _SITE].tolist())
    inputs /= speed.mean()
    if (times[-1] - times[0]) * step < SEASONAL_SPAN:
        inputs[:, SEASONAL] = 0
    hours = np.minimum(np.diff(times) * step / HOUR, 1).mean()
    bounds = np.searchsorted(folds[times[order]], np.arange(len(curves)))
    fit = fit_single_index(inputs, targets[row, times[order]], hours, bounds)
    curves[:, _WEIGHTS], curves[:, _LINK] = fit
    return curves


def expected_power(
    curves: FloatArray, history: History, rows: IntArray, slots: IntArray | None = None
) -> FloatArray:
    """Float32 of shape (rows, slots) from one curve per row; NaN without weather or a curve.

    `history.weather` must exist. Read the result like a weather variable, at `now[t] + k`.
    """
    assert history.weather is not None
    if slots is None:
        slots = np.arange(len(history.weather.time))
    expected = np.full((len(rows), len(slots)), np.nan, np.float32)
    if not {"u", "v"} <= history.weather.values.keys() or not len(slots):
        return expected
    fitted, step = np.flatnonzero(np.isfinite(curves[:, _MEAN_SPEED])), history.grid.step
    inputs = CurveInputs(history.weather, slots, step, steps_per_hour(step))
    for at in fitted.tolist():
        _evaluate(expected[at], curves[at, None], inputs, rows[at], np.array([0, len(slots)]))
    return expected.clip(0, _highest(history), out=expected)


def held_out_power(
    curves: FloatArray, history: History, slots: IntArray, folds: IntArray
) -> FloatArray:
    """`expected_power` of every row, where each slot takes the curve that left out its fold.

    `curves` are those of `fit_curves`, by row, and `folds` has an entry for each of `slots`.
    """
    assert history.weather is not None
    order, step = np.argsort(folds, kind="stable"), history.grid.step
    bounds, places = np.searchsorted(folds[order], np.arange(curves.shape[1])), np.argsort(order)
    inputs = CurveInputs(history.weather, slots[order], step, steps_per_hour(step))
    expected, by_fold = np.empty((len(curves), len(slots)), np.float32), np.empty_like(order, "f4")
    for row, own in enumerate(curves):
        if np.isfinite(own[0, _MEAN_SPEED]):
            _evaluate(by_fold, own, inputs, row, bounds)
            by_fold.clip(0, _highest(history)).take(places, out=expected[row], mode="clip")
        else:
            expected[row] = np.nan
    return expected


def _evaluate(
    out: FloatArray, curves: FloatArray, inputs: CurveInputs, row: int, bounds: IntArray
) -> None:
    """Curve `f` of a row's `curves` serves the slots from `bounds[f]` to `bounds[f + 1]`."""
    weights = np.asarray(curves[:, _WEIGHTS] / curves[:, _MEAN_SPEED, None], np.float32, order="C")
    index = inputs.weighted_sum(weights, bounds, row, *curves[0, _SITE].tolist())
    for fold, (begin, end) in enumerate(pairwise(bounds.tolist())):
        out[begin:end] = read_link(curves[fold, _LINK], index[begin:end])


def _highest(history: History) -> int | None:
    return 1 if history.target == "power" else None


def second_height(curve: FloatArray) -> int:
    """The height in metres of the further wind that a curve reads, or 0 if it reads none."""
    return int(np.nan_to_num(curve[_HEIGHT]))


def _speed(u: FloatArray, v: FloatArray) -> FloatArray:
    return np.sqrt(u * u + v * v)


def _choose_height(
    weather: Weather, row: int, slots: IntArray, speed: FloatArray
) -> tuple[float, float]:
    """The lowest further height that mostly has values, and its usual share of the main speed."""
    labels = [name[2:-1] for name in weather.values if name.startswith("u_")]
    for height in sorted(int(label) for label in labels if label.isdigit()):
        if f"v_{height}m" in weather.values:
            winds = (weather.values[f"{name}_{height}m"][row, slots] for name in "uv")
            other = _speed(*map(to_single, winds))
            known = np.isfinite(other)
            if known.mean() > 0.5 and speed[known].any():
                return height, other[known].sum() / speed[known].sum()
    return 0, 0
