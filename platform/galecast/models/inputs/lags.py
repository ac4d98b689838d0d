"""Lagged inputs and later targets. A lag counts steps before the issue time, from 0."""

from functools import cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.times import DAY, HOUR, MINUTE

_SPANS = (HOUR, 2 * HOUR, 4 * HOUR)
_MINUTES = DAY // MINUTE


def split_commas(value: object) -> object:
    """Lets a setting that is a list be given as `a,b,c`, or as one number."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, int | float) else value


Lags = Annotated[
    tuple[Annotated[int, Field(ge=0, le=1000)], ...],
    Field(min_length=1, max_length=48),
    BeforeValidator(split_commas),
    AfterValidator(lambda lags: tuple(sorted({0, *lags}))),
]
"""The type of a `lags` setting. The newest value, lag 0, is always among them."""


def default_lags(step: int) -> IntArray:
    """Six lags: the three newest values, then the oldest of the last one, two and four hours.

    That is 0, 1, 2, 5, 11, 23 for ten minutes, and 0 to 5 for an hour or more.
    """
    lags = [0, 1, 2]
    for span in _SPANS:
        lags.append(max(lags[-1] + 1, span // max(step, MINUTE) - 1))
    return np.array(lags)


def chosen_lags(setting: tuple[int, ...] | None, step: int) -> IntArray:
    """The lags of a `lags` setting, or the default ones for a step in seconds."""
    return default_lags(step) if setting is None else np.array(setting)


def lag_design(values: FloatArray, issues: IntArray, lags: IntArray) -> FloatArray:
    """`values` (sites, time) before each issue, shape (issues, sites * lags), site by site.

    A lag that reaches before the first value reads the first value.
    """
    positions = np.maximum(issues - lags[:, None], 0)
    lagged: FloatArray = values.take(positions, axis=1)
    return lagged.reshape(len(values) * len(lags), len(issues)).T


def lag_columns(sites: IntArray, lags: IntArray) -> tuple[IntArray, IntArray]:
    """The site and the lag of each column of `lag_design`."""
    return np.repeat(sites, len(lags)), np.tile(lags, len(sites))


def leads(targets: FloatArray, issues: IntArray, horizons: IntArray) -> FloatArray:
    """`targets` (..., time) after each issue, shape (..., issues, horizons); NaN past the end."""
    positions = issues[:, None] + horizons
    later = targets.take(positions, axis=-1, mode="clip")
    later[..., positions >= targets.shape[-1]] = np.nan
    return later


def daily_harmonics(times: IntArray, count: int) -> FloatArray:
    """Sines, then cosines, of 1 to `count` cycles a day, shape (*times.shape, 2 * count)."""
    seconds = times % DAY
    if np.size(times) < _MINUTES or (seconds % MINUTE).any():
        return _harmonics(seconds, count)
    return _by_minute(count).take(seconds // MINUTE, axis=0)


@cache
def _by_minute(count: int) -> FloatArray:
    return _harmonics(MINUTE * np.arange(_MINUTES), count)


def _harmonics(seconds: IntArray, count: int) -> FloatArray:
    angles = seconds[..., None] * (2 * np.pi / DAY) * np.arange(1, count + 1)
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=-1).astype(np.float32)
