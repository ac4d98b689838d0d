from dataclasses import replace

import numpy as np
import pytest

from galecast.domain.times import DAY, HOUR
from galecast.models.inputs.curve_inputs import NEWEST_SHARE, YEAR, CurveInputs
from galecast.models.inputs.power_curves import (
    curve_needs,
    expected_power,
    fit_curves,
    held_out_power,
)
from galecast.simulation import simulate

MEAN_SPEED, RATIO = 7.0, 0.7


@pytest.fixture(scope="module", params=[False, True], ids=["newest run", "two runs"])
def history(request):
    needs = replace(curve_needs(HOUR), previous_run=request.param)
    return simulate(2, 30, HOUR, seed=0, lead=20 * HOUR).history(needs, 6)


def defined(weather, slots):
    """The inputs as the module's docstring lists them, with wind as complex numbers."""
    new, low = (weather.values[f"u{h}"][0] + 1j * weather.values[f"v{h}"][0] for h in ("", "_10m"))
    old = weather.previous["u"][0] + 1j * weather.previous["v"][0] if weather.previous else new
    speeds = NEWEST_SHARE * abs(new) + (1 - NEWEST_SHARE) * abs(old)
    speed, time, turn = speeds[slots], weather.time[slots], np.exp(1j * np.angle(new + old)[slots])
    changes = []
    for sign in (-1, 1):
        held = 0
        for hours in sign * np.arange(1, 4):
            within = weather.time.take(slots + hours, mode="clip") == time + hours * HOUR
            found = speeds.take(slots + hours, mode="clip") - speed
            changes.append(held := np.where(within & np.isfinite(found), found, held))
    day, half, year = (np.exp(2j * np.pi * time / period) for period in (DAY, DAY / 2, YEAR))

    def parts(*waves):
        return [part for wave in waves for part in (wave.real, wave.imag)]

    rows = [speed, abs(new[slots]) - speed, *changes]
    for order in (1, 2):
        own = parts(speed * turn**order)
        rows += own + [one * other for one in own for other in parts(day)]
    shear = abs(low[slots]) - RATIO * abs(new[slots])
    rows += [*parts(speed * turn**3, speed * turn**4), shear, (turn * low[slots].conj()).imag]
    rows += [one * other for one in (shear, changes[1], changes[4]) for other in parts(turn, day)]
    rows += [one * wave for wave in parts(day, half) for one in (speed, MEAN_SPEED)]
    return np.array(rows + parts(speed * year)).T


@pytest.mark.parametrize("every", [1, 7], ids=["following", "scattered"])
def test_the_inputs_keep_their_stored_meaning(history, every):
    weather = history.weather
    slots = np.flatnonzero(np.isfinite(weather.values["u"][0]))[::every]
    inputs, expected = CurveInputs(weather, slots, HOUR, 1), defined(weather, slots)
    np.testing.assert_allclose(inputs.table(0, MEAN_SPEED, 10, RATIO), expected, atol=1e-3)
    weights = np.random.default_rng(0).standard_normal((2, expected.shape[1]), np.float32)
    found = inputs.weighted_sum(weights, np.array([0, 37, len(slots)]), 0, MEAN_SPEED, 10, RATIO)
    np.testing.assert_allclose(found[:37], expected[:37] @ weights[0], atol=5e-3)
    np.testing.assert_allclose(found[37:], expected[37:] @ weights[1], atol=5e-3)


def test_each_slot_takes_the_curve_that_left_out_its_fold(history):
    folds, slots = np.arange(history.grid.size) // 50 % 3, history.weather.now
    curves = np.array([fit_curves(history, history.values, row, folds) for row in (0, 1)])
    curves[1] = np.nan
    found = held_out_power(curves, history, slots, folds)
    for fold in range(3):
        expected = expected_power(curves[:, fold], history, np.arange(2), slots)
        np.testing.assert_array_equal(found[:, folds == fold], expected[:, folds == fold])
        assert not np.array_equal(found[0], expected[0], equal_nan=True)
