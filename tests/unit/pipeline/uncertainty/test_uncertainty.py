"""Quantiles, totals, calibration and scenarios against a Gaussian fleet's formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from galecast.domain.errors import InputError
from galecast.domain.fleet import Period
from galecast.domain.forecast import QUANTILES, Basis
from galecast.domain.times import DAY, HOUR
from galecast.models.base import FarmFit
from galecast.models.baselines.persistence import Persistence
from galecast.pipeline import merge_forecasts, ramp_probability
from galecast.pipeline.farms import distributions
from galecast.pipeline.uncertainty import quantiles
from galecast.pipeline.uncertainty.widening import MARGIN, widen
from tests.fleets import (
    DEVIATION,
    MEAN,
    MEMORY,
    assert_sound,
    autoregressive,
    change_deviation,
    edited,
    fitted,
    issued,
    width,
)

NORMAL_WIDTH = 2 * stats.norm.ppf(0.9)
# Given the last value, an AR(1) is this uncertain 1 and 3 steps ahead, in MW of a 10 MW farm.
FARM_WIDTH = 10 * NORMAL_WIDTH * DEVIATION * np.sqrt(1 - MEMORY ** np.array([2, 6]))


def summed(count, correlation=0.5):
    return np.sqrt(count + count * (count - 1) * correlation)


@pytest.fixture(scope="module")
def data():
    return autoregressive()


@pytest.fixture(scope="module")
def forecaster(data):
    return fitted(data)


def test_quantile_regression_finds_a_planted_skewed_spread():
    rng = np.random.default_rng(0)
    cue = rng.uniform(0, 1, 20_000)
    errors = (0.02 + 0.06 * cue) * (rng.exponential(size=len(cue)) - 1)
    features = np.array([[np.ones_like(cue), cue]], np.float32)
    weights = quantiles.learn(
        features, np.full((1, len(cue)), 0.3), errors[None], 1, np.array([1]), 999
    )
    found = quantiles.offsets(weights, np.array([[[1, 1], [0, 1]]]))[0]
    np.testing.assert_allclose(
        found, np.outer([0.02, 0.08], stats.expon.ppf(QUANTILES) - 1), atol=0.007
    )


@pytest.mark.parametrize(
    ("mean", "deviation"), [(0.5, 0.05), (0.31, 0.28), (0.06, 0.1), (0.9, 0.15)]
)
def test_without_learned_errors_quantiles_are_those_of_a_beta_distribution(mean, deviation):
    span = 1 + 2 * MARGIN
    share = (mean + MARGIN) / span
    size = share * (1 - share) / (deviation / span) ** 2 - 1
    expected = stats.beta.ppf(QUANTILES, share * size, (1 - share) * size, -MARGIN, span).clip(0, 1)
    found = widen(np.array([mean]), np.full((1, 11), np.nan), np.array([deviation**2]), 1)
    np.testing.assert_allclose(found[0], expected, atol=0.005)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_totals_are_as_wide_as_the_dependence_between_farms_makes_them(correlation):
    data = autoregressive(correlation)
    widths = width(issued(data, fitted(data), data.issue_times)).mean(axis=0)
    factors = [1] * 6 + [summed(3, correlation)] * 2 + [summed(6, correlation)]
    np.testing.assert_allclose(widths, np.outer(factors, FARM_WIDTH), rtol=0.09)


def test_quantiles_are_wider_in_volatile_spells(data):
    gusty = (data.grid.times // (5 * DAY)) % 2 == 1
    data = replace(
        data, values=MEAN + (data.values - MEAN) * np.where(gusty, 1.5, 0.5).astype("f4")
    )
    times = data.issue_times[data.issue_times % (5 * DAY) > DAY]
    widths = width(issued(data, fitted(data), times))[..., 0]
    during = (times // (5 * DAY)) % 2 == 1
    assert (widths[during].mean(axis=0) > 2 * widths[~during].mean(axis=0)).all()


@pytest.mark.parametrize("hours", [1, 4, 48])
def test_a_late_feed_widens_farms_and_nation_as_a_longer_horizon_would(data, forecaster, hours):
    at = int(data.issue_times[100])
    forecast = issued(edited(data, range(6), at - hours * HOUR + 1, at), forecaster, at)
    farm = 10 * NORMAL_WIDTH * DEVIATION * np.sqrt(1 - MEMORY ** (2 * (hours + np.array([1, 3]))))
    np.testing.assert_allclose(width(forecast)[0, :6].mean(axis=0), farm, rtol=0.2)
    np.testing.assert_allclose(width(forecast)[0, -1], summed(6) * farm, rtol=0.2)


def test_a_region_left_with_one_farm_is_as_uncertain_as_that_farm(data, forecaster):
    outages = tuple(Period(site, data.refits[0], data.grid.last, 0) for site in (0, 1))
    data = replace(data, fleet=replace(data.fleet, outages=outages))
    widths = width(issued(data, forecaster, data.issue_times)).mean(axis=0)
    np.testing.assert_allclose(widths[6], FARM_WIDTH, rtol=0.12)


def test_a_region_drawn_after_the_fit_respects_dependence(data, forecaster):
    data = replace(
        data, fleet=replace(data.fleet, regions=(None, "new", "new", "new", "new", None))
    )
    forecast = issued(data, forecaster, data.issue_times[:50])
    assert forecast.names[6:] == ("new", "national")
    expected = 10 * NORMAL_WIDTH * summed(4) * change_deviation([1, 3])
    np.testing.assert_allclose(width(forecast)[:, 6].mean(axis=0), expected, rtol=0.12)


def test_a_model_that_holds_nothing_out_still_gets_learned_quantiles(data, monkeypatch):
    def fit_farm(self, shard, farm, horizons):
        return FarmFit({}, np.full((len(horizons), len(shard.held_out_issues)), np.nan))

    monkeypatch.setattr(Persistence, "fit_farm", fit_farm)
    forecaster = fitted(data)
    assert np.isnan(forecaster.version.totals["skill"]).all()
    widths = width(issued(data, forecaster, data.issue_times)).mean(axis=0)
    np.testing.assert_allclose(widths[[0, -1]], np.outer([1, summed(6)], FARM_WIDTH), rtol=0.15)


def test_quantiles_are_the_same_for_a_few_farms_at_a_time(data, forecaster, monkeypatch):
    whole = issued(data, forecaster, data.issue_times[:5])
    monkeypatch.setattr(distributions, "_FARMS_AT_ONCE", 4)
    pieces = issued(data, forecaster, data.issue_times[:5])
    np.testing.assert_array_equal(pieces.quantiles, whole.quantiles)


def test_skill_is_the_held_out_error_beside_that_of_persistence(data):
    totals = fitted(data, "ar").version.totals
    expected = [FARM_WIDTH / (10 * NORMAL_WIDTH), change_deviation([1, 3])]
    np.testing.assert_allclose(totals["skill"], expected, rtol=0.025)
    assert totals["fitted"].tolist() == [6]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.6, 1, 2])
def test_coverage_recovers_after_errors_change_size(data, factor):
    later = np.where(data.grid.times > data.refits[0], factor, 1).astype(np.float32)
    values = MEAN + (data.values - MEAN) * later
    scores = replace(data, values=values, issue_times=data.issue_times[14 * 24 :]).score("ar")
    for level in scores.levels:
        assert scores.overall("coverage", level) == pytest.approx(80, abs=5)


def test_a_calibration_holds_for_a_day_and_reads_two_weeks_at_most(data, forecaster):
    until, lookback = data.refits[0], forecaster.needs().lookback * HOUR
    assert forecaster.calibration_span(until + DAY - HOUR) is None
    assert forecaster.calibration_span(until + 2 * DAY - HOUR) == (until - lookback, until + DAY)
    assert forecaster.calibration_span(until + 50 * DAY) == (
        until + 36 * DAY - lookback,
        until + 50 * DAY,
    )


@pytest.mark.parametrize("regions", [("east", "west"), ("west", None)])
def test_merged_regional_versions_keep_the_nations_dependence(data, regions):
    versions = [fitted(data, region=region) for region in regions]
    parts = [(version, issued(data, version, data.issue_times[:200])) for version in versions]
    merged, first = merge_forecasts(parts), parts[0][1]
    assert_sound(merged)
    assert merged.names == (*"abcdef", "east", "west", "national")
    columns = [merged.names.index(name) for name in first.names]
    np.testing.assert_array_equal(merged.quantiles[:, columns], first.quantiles)
    np.testing.assert_allclose(width(merged)[:, -1].mean(axis=0), summed(6) * FARM_WIDTH, rtol=0.08)
    assert (merged.basis == Basis.MODEL).all()


def test_an_unknown_region_is_refused(data):
    with pytest.raises(InputError, match=r"no region 'north'.*east, west"):
        fitted(data, region="north")


def test_scenarios_follow_the_quantiles_and_the_planted_correlations(data, forecaster):
    forecast = issued(data, forecaster, data.issue_times[0])
    paths = forecaster.scenarios(forecast, 8000, seed=1)
    found = np.moveaxis(np.quantile(paths, QUANTILES, axis=0), 0, -1)
    np.testing.assert_allclose(found, forecast.quantiles[0, :6], atol=0.06)
    between_farms = np.corrcoef(paths[:, :, 0].T)[np.triu_indices(6, 1)]
    assert between_farms.mean() == pytest.approx(0.5, abs=0.07)
    between_horizons = np.mean([np.corrcoef(paths[:, farm].T)[0, 1] for farm in range(6)])
    one, two, three = change_deviation([1, 2, 3])
    assert between_horizons == pytest.approx(
        (one**2 + three**2 - two**2) / (2 * one * three), abs=0.07
    )
    np.testing.assert_array_equal(paths, forecaster.scenarios(forecast, 8000, seed=1))


def test_scenarios_of_a_dead_feed_add_up_to_the_nations_interval(data, forecaster):
    at = int(data.issue_times[100])
    forecast = issued(edited(data, range(6), 0, at), forecaster, at)
    low, high = np.quantile(forecaster.scenarios(forecast, 4000).sum(axis=1), [0.1, 0.9], axis=0)
    np.testing.assert_allclose(high - low, width(forecast)[0, -1], rtol=0.12)


def test_scenarios_widen_with_the_issued_total_and_keep_each_farms_quantiles(data, forecaster):
    forecast = issued(data, forecaster, data.issue_times[0])
    centre = forecast.mean[0, -1, :, None]
    forecast.quantiles[0, -1] = centre + 1.15 * (forecast.quantiles[0, -1] - centre)
    paths = forecaster.scenarios(forecast, 8000)
    low, high = np.quantile(paths.sum(axis=1), [0.1, 0.9], axis=0)
    np.testing.assert_allclose(high - low, width(forecast)[0, -1], rtol=0.05)
    found = np.moveaxis(np.quantile(paths, QUANTILES, axis=0), 0, -1)
    np.testing.assert_allclose(found, forecast.quantiles[0, :6], atol=0.08)


PATHS = np.array([[[0, 4, 10]], [[9, 9, 2]], [[5, 5, 5]], [[0, 8, 0]]], np.float32)


@pytest.mark.parametrize(
    ("within", "direction", "start", "expected"),
    [
        (HOUR, "up", None, 0.25),
        (2 * HOUR, "up", None, 0.5),
        (HOUR, "down", None, 0.5),
        (2 * HOUR, "either", None, 0.75),
        (HOUR, "up", 0, 0.5),
    ],
)
def test_a_ramp_is_any_large_enough_change_within_the_duration(within, direction, start, expected):
    assert ramp_probability(PATHS, HOUR * np.arange(1, 4), 7, within, direction, start) == expected


def test_a_ramp_shorter_than_the_spacing_of_horizons_is_refused():
    with pytest.raises(InputError, match="within 30min"):
        ramp_probability(PATHS, HOUR * np.arange(1, 4), 7, 1800)
