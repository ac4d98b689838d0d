"""Replays history through a model version, as the desk would have lived it."""

from collections.abc import Callable, Iterator

import numpy as np

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.errors import InputError
from galecast.domain.forecast import Forecast
from galecast.domain.history import History
from galecast.domain.times import DAY, parse_duration, parse_time, to_datetime
from galecast.models.pipeline import Forecaster

CHUNK_FORECASTS = 250_000
CHUNK_MEASUREMENTS = 4_000_000


def refit_times(start: int, end: int, refit: str | int) -> list[int]:
    """When a backtest from `start` up to `end` fits: at `start`, then as `refit` says.

    `refit` is `never`, `monthly` (as each calendar month begins in UTC), or a duration.
    """
    if refit == "never":
        return [start]
    if refit != "monthly":
        try:
            every = parse_duration(refit) if isinstance(refit, str) else refit
        except InputError:
            raise InputError(
                f"{refit!r} does not say when to refit. Write monthly, never or a duration like 30d."
            ) from None
        return [start, *range(start + every, end, every)]
    times = [start]
    while True:
        month = to_datetime(times[-1]).replace(day=1, hour=0, minute=0, second=0)
        following = parse_time(to_datetime(parse_time(month) + 32 * DAY).replace(day=1))
        if following >= end:
            return times
        times.append(following)


def replay(
    forecaster: Forecaster, load: Callable[[int, int], History], issue_times: IntArray
) -> Iterator[tuple[Forecast, FloatArray]]:
    """Forecasts at ascending stamps, each chunk with what was then observed.

    `load(first, last)` gives every site for every stamp from one time to the other, NaN where
    nothing was measured, with what `forecaster.needs()` asks for.
    """
    version = forecaster.version
    step, horizons = version.spec.step, version.spec.horizons
    lookback = forecaster.needs().lookback * step
    state: Arrays | None = None
    learned_until = version.until
    for times in _chunks(issue_times, len(version.fleet), len(horizons), step):
        first = min(int(times[0]), learned_until) if forecaster.online else int(times[0])
        history = load(first - lookback, int(times[-1]) + horizons[-1] * step)
        issues = (times - history.grid.start) // step
        known = history.cut(0, int(issues[-1]) + 1)
        forecast, state = forecaster.forecast(known, issues, None, state)
        learned_until = int(times[-1])
        yield forecast, observed_values(forecast, history)


def observed_values(forecast: Forecast, history: History) -> FloatArray:
    """The outcomes in the shape and unit of `forecast.mean`; `history` reaches the target times.

    A total is observed only when each of its farms that had capacity available was.
    """
    count = forecast.levels.count("farm")
    site_of = {name: site for site, name in enumerate(history.fleet.names)}
    sites = np.array([site_of[name] for name in forecast.names[:count]], np.int64)
    positions = (forecast.target_times - history.grid.start) // history.grid.step
    farms = history.values[history.rows(sites)[:, None], positions[:, None]].astype(float)
    if history.target != "power":
        return farms
    available = forecast.available[:, :count]
    observed = np.empty(forecast.mean.shape)
    observed[:, :count] = farms = np.where(available > 0, farms * available, 0)
    for column in range(count, len(forecast.names)):
        members = sites
        if forecast.levels[column] == "region":
            members = history.fleet.members[forecast.names[column]]
        observed[:, column] = farms[:, np.isin(sites, members)].sum(axis=1)
    return np.where(forecast.available > 0, observed, np.nan)


def _chunks(times: IntArray, sites: int, horizons: int, step: int) -> Iterator[IntArray]:
    most = max(1, CHUNK_FORECASTS // (sites * horizons))
    span = max(1, CHUNK_MEASUREMENTS // sites) * step
    while len(times):
        count = min(most, int(np.searchsorted(times, times[0] + span)))
        yield times[:count]
        times = times[count:]
