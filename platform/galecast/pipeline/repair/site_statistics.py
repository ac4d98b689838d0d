"""How each site's output relates to other sites', to the weather and to its own past.

A site's *donors* are the sites from which its missing readings are estimated. Its *profile* is a
mean and covariance over `VARIABLES` series: the site, its donors, then the power that the weather
forecast implies for each. It is shrunk towards a broad prior, so a site with little history or none
has one too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from galecast.domain.arrays import Arrays, BoolArray, FloatArray, IntArray
from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.history import Target
from galecast.domain.times import DAY, HOUR
from galecast.models.inputs.ranking import best_others, distances
from galecast.numerics.missing import known_mean

DONORS = 6
EXPECTED = 1 + DONORS
VARIABLES = 2 * EXPECTED
ESTABLISHED_DAYS = 10

_LAG_COUNT = 9
_LONGEST_LAG = 2 * DAY
_STARTS = 800
_FAR_KM = 1e5

_PRIOR = {"power": (0.3, 0.09), "wind_speed": (6.0, 12.0)}
_PRIOR_DAYS = 2
_NEWCOMER_WEIGHT = 0.15
_PRIOR_CORRELATION = 0.55
_PRIOR_MEMORY = np.array([[12 * HOUR], [4 * HOUR]])


@dataclass(frozen=True, eq=False)
class Profiles:
    """The first axis is the site.

    `donors` are sites, or -1. A variable with no variance is never used. `variance` is a pair: that
    of the series, and of what all the variables leave unexplained. `variogram` is half the mean
    squared change of the same two over each of `variogram_lags`. `days` is the history behind it.
    """

    donors: IntArray
    mean: FloatArray
    covariance: FloatArray
    variance: FloatArray
    variogram: FloatArray
    days: FloatArray

    @classmethod
    def join(cls, parts: Sequence[Arrays]) -> "Profiles":
        """One set of profiles from the stored arrays of several, in order of site."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([part[name] for part in parts]) for name in names})

    @property
    def established(self) -> BoolArray:
        """Which sites have enough history not to count as newcomers."""
        return self.days >= days_to_establish(self.days)

    def arrays(self, sites: IntArray | slice = slice(None)) -> Arrays:
        """Some sites' profiles in the form in which they are stored."""
        return {field.name: getattr(self, field.name)[sites] for field in fields(self)}

    def variogram_at(self, sites: IntArray, lags: IntArray, step: int) -> FloatArray:
        """Both variograms at `lags` steps, interpolated: shape (sites, 2, lags)."""
        known = variogram_lags(step)
        weights = [np.interp(lags, known, unit) for unit in np.eye(len(known))]
        return np.asarray(self.variogram[sites, :, 1:].astype(float) @ np.array(weights[1:]))


def days_to_establish(days: FloatArray) -> float:
    """The history below which a site is a newcomer. In a young fleet, it is half the longest."""
    return float(np.clip(days.max(initial=0) / 2, 0.5, ESTABLISHED_DAYS))


@cache
def variogram_lags(step: int) -> IntArray:
    """The lags at which variograms are kept: ascending steps, from zero to two days."""
    lags = np.geomspace(1, max(2, _LONGEST_LAG / step), _LAG_COUNT - 1).round().astype(np.int64)
    return np.append(0, np.maximum(lags, np.arange(1, _LAG_COUNT)))


def sample_positions(grid: TimeGrid) -> IntArray:
    """Where profiles are measured, shape (starts, lags). Some lie beyond the grid."""
    starts = np.linspace(0, grid.size - 1, min(grid.size, _STARTS)).astype(np.int64)
    return starts[:, None] + variogram_lags(grid.step)


def read(series: FloatArray, positions: IntArray) -> FloatArray:
    """`series[..., positions]`, NaN outside the series."""
    inside = (positions >= 0) & (positions < series.shape[-1])
    return np.where(inside, series.take(positions, axis=-1, mode="clip"), np.nan)


def standardise(samples: FloatArray) -> FloatArray:
    """Each row with mean 0 and variance 1 over its known values; NaN if it does not vary."""
    count = np.maximum((~np.isnan(samples)).sum(axis=-1, keepdims=True), 1).astype(np.float32)
    centred = samples - np.nansum(samples, axis=-1, keepdims=True) / count
    spread = np.sqrt(np.nansum(centred**2, axis=-1, keepdims=True) / count)
    return np.asarray(centred / np.where(spread > 1e-5, spread, np.nan))


def choose_donors(samples: FloatArray, fleet: Fleet, established: BoolArray) -> IntArray:
    """The established sites most correlated with each site; for the others, the nearest."""
    scores = np.nan_to_num(standardise(samples))
    sites = np.arange(len(samples))
    donors = best_others(lambda rows: scores[rows] @ scores.T, sites, established, DONORS)
    newcomers = np.flatnonzero(~established)
    donors[newcomers] = nearest(fleet, newcomers, established)
    return donors


def nearest(fleet: Fleet, sites: IntArray, eligible: BoolArray) -> IntArray:
    """The nearest `eligible` sites to each of `sites`: shape (sites, DONORS), padded with -1.

    Without positions, those of the same region come first.
    """
    regions = np.array(fleet.regions, object)

    def closeness(rows: IntArray) -> FloatArray:
        distance = distances(fleet.positions, rows)
        unknown = _FAR_KM * (1 + (regions[rows, None] != regions))
        return -np.where(np.isnan(distance), unknown, distance)

    return best_others(closeness, sites, eligible, DONORS)


def fit_profile(
    samples: FloatArray, donors: IntArray, days: float, established: bool, target: Target, step: int
) -> Arrays:
    """One site's profile, as stored.

    `samples` has shape (variables, starts, lags): the series at `sample_positions`. It may stop
    after the donors, if there is no weather. `days` is the length of the site's history.
    """
    seen = ~np.isnan(samples)
    own = seen[0]
    used = np.zeros(VARIABLES, bool)
    used[: len(samples)] = 2 * np.array([*map(np.count_nonzero, seen & own)]) >= max(own.sum(), 1)
    if not established:
        used[1:EXPECTED] = donors >= 0
    used[0] = True
    samples = samples[used[: len(samples)]].astype(float)
    complete = ~np.isnan(samples.sum(axis=0))
    cases = complete if 2 * complete.sum() >= own.sum() else own
    evidence = min(days, cases[:, 0].sum() / 2) * (1 if established else _NEWCOMER_WEIGHT)
    trust = evidence / (evidence + _PRIOR_DAYS)

    rows = samples.reshape(len(samples), -1).compress(cases.ravel(), axis=1)
    if cases is complete:
        mean = rows.sum(axis=1) / max(rows.shape[1], 1)
        centred = rows - mean[:, None]
    else:
        mean = known_mean(rows, axis=1, empty=0)
        centred = np.nan_to_num(rows - mean[:, None])
    prior_mean, prior_variance = _PRIOR[target]
    prior = prior_variance * np.where(np.eye(len(rows)), 1, _PRIOR_CORRELATION)
    shift = mean - prior_mean
    covariance = trust * (centred @ centred.T) / max(rows.shape[1], 1)
    covariance += (1 - trust) * (prior + trust * np.outer(shift, shift))

    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    variance = covariance[0, 0] - np.array([0, slopes @ covariance[1:, 0]])
    series = np.stack([samples[0], samples[0] - np.tensordot(slopes, samples[1:], 1)])
    changes = (series - series[..., :1]) ** 2 / 2
    pairs = (~np.isnan(changes)).sum(axis=1)
    assumed = variance[:, None] * -np.expm1(-variogram_lags(step) * step / _PRIOR_MEMORY)
    found = np.where(pairs > 0, np.nansum(changes, axis=1) / np.maximum(pairs, 1), assumed)

    means, covariances = np.zeros(VARIABLES), np.zeros((VARIABLES, VARIABLES))
    means[used], covariances[np.ix_(used, used)] = prior_mean + trust * shift, covariance
    variogram = np.maximum.accumulate(trust * found + (1 - trust) * assumed, axis=1)
    numbers = (means, covariances, variance, variogram, days)
    return Profiles(donors[None], *(np.array([part], np.float32) for part in numbers)).arrays()


def with_newcomers(profiles: Profiles, fleet: Fleet, target: Target, step: int) -> Profiles:
    """Profiles for a fleet that may have gained farms since they were measured."""
    added = np.arange(len(profiles.days), len(fleet))
    if not len(added):
        return profiles
    established = np.append(profiles.established, np.zeros(len(added), bool))
    nothing = np.empty((EXPECTED, 0, _LAG_COUNT))
    new = [
        fit_profile(nothing, row, 0, False, target, step)
        for row in nearest(fleet, added, established)
    ]
    return Profiles.join([profiles.arrays(), *new])
