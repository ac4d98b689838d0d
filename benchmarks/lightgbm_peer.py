"""LightGBM as a desk would set it up: trees per farm on every farm's power and weather."""

from collections.abc import Sequence

import lightgbm
import numpy as np

from benchmarks.datasets import Dataset
from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.forecast import QUANTILES, Forecast
from galecast.domain.history import History, Needs
from galecast.domain.times import DAY, HOUR
from galecast.evaluation.replay import observed_values

NEEDS = Needs(lookback=16, weather=frozenset({"wind", "heights"}), weather_back=3, weather_beyond=3)
OWN_LAGS, OTHER_LAGS = (0, 1, 2, 3, 5, 7, 15), (0, 1, 3)
MOST_SEPARATE_HORIZONS = 12
TREES = {"num_leaves": 24, "min_data_in_leaf": 40, "feature_fraction": 0.3, "max_bin": 63}
QUIET = {"num_threads": 1, "verbose": -1, "seed": 0, "force_col_wise": True}


def forecast_period(
    dataset: Dataset, until: int, issue_times: IntArray, quantiles: bool
) -> tuple[Forecast, FloatArray]:
    """Fit at `until`, then forecast the farms: their means, or else a model for each decile.

    Each horizon has its own trees, unless there are so many that near ones do better to share.
    """
    step, horizons = dataset.grid.step, np.array(dataset.horizons)
    first = max(dataset.grid.start, until - dataset.window + 1)
    history = dataset.history(NEEDS, first, int(issue_times[-1]) + horizons[-1] * step)
    issues = (issue_times - history.grid.start) // step
    past = np.arange(NEEDS.lookback, history.grid.index(until) - horizons[-1] + 1)
    past = past[np.isin(history.grid.times[past] % DAY, issue_times % DAY)]
    cuts = (2, 8) if len(horizons) > MOST_SEPARATE_HORIZONS else range(1, len(horizons))
    groups = np.split(horizons, cuts)
    objectives: list[dict[str, object]] = [{"objective": "l2", "learning_rate": 0.035}]
    if quantiles:
        pinball = {"objective": "quantile", "learning_rate": 0.07}
        objectives = [{**pinball, "alpha": level} for level in QUANTILES[1:-1]]
    values = np.array(
        [
            np.concatenate([_predict(history, farm, g, past, issues, objectives) for g in groups])
            for farm in range(len(dataset.fleet))
        ]
    )
    values = np.sort(values.transpose(2, 0, 1, 3), axis=-1).clip(0)
    available = np.full(values.shape[:3], np.inf)
    if dataset.target == "power":
        available[:] = dataset.fleet.capacity[:, None]
        values = values.clip(max=1) * available[..., None]
    spread = np.full((*available.shape, len(QUANTILES)), np.nan)
    if quantiles:
        spread[..., 1:-1] = values
        spread[..., [0, -1]] = values[..., [0, -1]]
    names = dataset.fleet.names
    forecast = Forecast(
        issue_times,
        horizons * step,
        ("farm",) * len(names),
        names,
        values.mean(axis=-1),
        spread,
        np.zeros(available.shape, np.uint8),
        available,
    )
    return forecast, observed_values(forecast, history)


def _predict(
    history: History,
    farm: int,
    horizons: IntArray,
    past: IntArray,
    issues: IntArray,
    objectives: Sequence[dict[str, object]],
) -> FloatArray:
    """Shape (horizons, issues, objectives). Close to the issue, trees learn the change."""
    own = history.values[farm]
    start = np.nan_to_num(own) * (horizons[-1] * history.grid.step <= HOUR)
    train, test = (
        np.concatenate([_features(history, farm, at, horizon) for horizon in horizons])
        for at in (past, issues)
    )
    targets = (own[past + horizons[:, None]] - start[past]).ravel()
    known = ~np.isnan(targets)
    cases = lightgbm.Dataset(train[known], targets[known], params=TREES | QUIET)
    rounds = 250 if len(objectives) == 1 else 120
    predictions = [
        lightgbm.train(TREES | QUIET | objective, cases, rounds).predict(test, num_threads=1)
        for objective in objectives
    ]
    shape = len(horizons), len(issues), len(objectives)
    return np.column_stack(predictions).reshape(shape) + start[issues, None]


def _features(history: History, farm: int, issues: IntArray, horizon: int) -> FloatArray:
    values, weather = history.values, history.weather
    last = values[:, issues]
    columns = [
        *last,
        *(last[farm] - values[farm, issues - lag] for lag in OWN_LAGS[1:]),
        *(row for lag in OTHER_LAGS[1:] for row in last - values[:, issues - lag]),
        (history.grid.times[issues] + horizon * history.grid.step) % DAY,
        np.full(len(issues), horizon),
    ]
    if weather is not None:
        speed, slots = np.hypot(weather.values["u"], weather.values["v"]), weather.now[issues]
        target = speed[:, slots + horizon]
        columns += [*target, *(target - speed[:, slots])]
        columns += [speed[farm, slots + horizon + shift] for shift in (-3, -2, -1, 1, 2, 3)]
        columns += [series[farm, slots + horizon] for series in weather.values.values()]
        columns += [weather.wind(farm, issues, horizon)[1], target.mean(axis=0)]
    return np.column_stack(columns).astype(np.float32)
