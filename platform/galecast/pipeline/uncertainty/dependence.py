"""How farms err together, kept as standardised samples taken at the same times for every farm.

The mean product of two farms' samples is their correlation. Samples take space in proportion to the
fleet, where a correlation matrix would take its square, and each farm can be sampled on its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.pipeline.repair.site_statistics import standardise

SAMPLES = 256
_UNIT = 25
_DEFAULT_LOADING = 0.6


@dataclass(frozen=True, eq=False)
class Dependence:
    """Unit samples of every site's `errors` by horizon and of its `changes` by lag.

    `usual` is each site's held-out RMSE, (sites, horizons). `variance` is that of each site's
    output, and `explained` the share of it that a change over each lag has on average.
    """

    errors: FloatArray
    changes: FloatArray
    usual: FloatArray
    variance: FloatArray
    explained: FloatArray

    def at(self, horizons: IntArray) -> "Dependence":
        """For the fitted horizons at these positions, which may repeat."""
        if np.array_equal(horizons, np.arange(len(self.errors))):
            return self
        return replace(self, errors=self.errors[horizons], usual=self.usual[:, horizons])

    def usual_variance(self, sites: IntArray, shares: FloatArray) -> FloatArray:
        """Of the mean of farms weighted by `shares`, (farms, horizons, issues), on a usual day."""
        deviations = np.moveaxis(shares * self.usual[sites, :, None], 0, -1)
        whole = np.array_equal(sites, np.arange(len(self.usual)))
        return joint_variance(deviations, self.errors if whole else self.errors[:, sites])

    def extra_variance(self, sites: IntArray, shares: FloatArray, extra: FloatArray) -> FloatArray:
        """What the farms' `extra` variance adds to that.

        The more of a farm's variance is extra, the more of its whole error is taken to correlate
        with others as changes in output do, and the less as held-out errors do.
        """
        widened = extra.any(axis=(1, 2))
        sites, shares, extra = sites[widened], shares[widened], extra[widened]
        usual = self.usual[sites, :, None] ** 2
        moved = extra / np.maximum(extra + usual, 1e-12)
        unknown = extra + moved * usual
        deviations = shares * np.sqrt(unknown)
        total = deviations.sum(axis=0)
        share = (deviations * unknown / self.variance[sites, None, None]).sum(axis=0)
        lags = self.lag_for(share / np.where(total > 0, total, 1))
        variance = np.zeros(total.shape)
        for lag in np.unique(lags[total > 0]):
            at = (lags == lag) & (total > 0)
            variance[at] = joint_variance(deviations[:, at].T, self.changes[lag, sites])
        return np.maximum(variance - self.usual_variance(sites, shares * np.sqrt(moved)), 0)

    @cached_property
    def error_ranks(self) -> IntArray:
        """The rank of each sample of `errors` among those of its site and horizon."""
        return _ranks(self.errors)

    @cached_property
    def weather_ranks(self) -> IntArray:
        """Likewise of the changes over the longest lag, which go together as the weather does."""
        return _ranks(self.changes[-1])

    def lag_for(self, share: FloatArray) -> IntArray:
        """The lag of `changes` over which that share of the output's variance becomes unknown."""
        return np.searchsorted((self.explained[1:] + self.explained[:-1]) / 2, share)


def pack(values: FloatArray) -> IntArray:
    """Int8 samples along the last axis; all zero where most values are unknown."""
    if not values.shape[-1]:
        return np.zeros((*values.shape[:-1], SAMPLES), np.int8)
    scores = standardise(
        values[..., np.linspace(0, values.shape[-1] - 1, SAMPLES).astype(np.int64)]
    )
    scores[np.isnan(scores).mean(axis=-1) > 0.7] = 0
    return np.asarray(np.nan_to_num(scores * _UNIT).round().clip(-127, 127), np.int8)


def unpack(packed: IntArray, count: int, lags: IntArray) -> FloatArray:
    """Unit vectors of shape (lags, count, SAMPLES) from `packed`, (up to count, lags, SAMPLES).

    A site without samples follows the fleet's mean as closely as the others do on average, and
    otherwise wanders on its own from lag to lag.
    """
    samples = np.zeros((len(lags), count, SAMPLES), np.float32)
    for lag, own in enumerate(samples):
        own[: len(packed)] = _unit(packed[:, lag].astype(np.float32))
    known = np.asarray(samples.any(axis=2))
    if known.all():
        return samples
    total, sampled = samples.sum(axis=1), known.sum(axis=1, keepdims=True)
    common = np.where(sampled > 0, _unit(total), _wander(0, lags))
    average = np.linalg.norm(total, axis=1, keepdims=True) / np.maximum(sampled, 1)
    loading = np.where(sampled > 2, np.minimum(average, 0.95), _DEFAULT_LOADING)
    for site in np.flatnonzero(~known.all(axis=0)):
        made = _unit(loading * common + np.sqrt(1 - loading**2) * _wander(1 + int(site), lags))
        samples[~known[:, site], site] = made[~known[:, site]]
    return samples


def joint_variance(deviations: FloatArray, samples: FloatArray) -> FloatArray:
    """The variance of a sum over farms, shape (..., cases).

    `deviations` are (..., cases, farms), and `samples` unit vectors, (..., farms, SAMPLES).
    """
    if deviations.shape[-2] > deviations.shape[-1] and deviations.shape[-1] < SAMPLES:
        correlation = samples @ samples.swapaxes(-1, -2)
        return np.asarray(((deviations @ correlation) * deviations).sum(axis=-1)).clip(0)
    return np.asarray(np.square(deviations.astype(np.float32) @ samples).sum(axis=-1), float)


def _ranks(samples: FloatArray) -> IntArray:
    return samples.argsort(kind="stable").astype(np.uint8).argsort(kind="stable").astype(np.uint8)


def _wander(seed: int, lags: IntArray) -> FloatArray:
    steps = np.random.default_rng(seed).standard_normal((len(lags), SAMPLES))
    return _unit(np.cumsum(steps * np.sqrt(np.diff(lags, prepend=0))[:, None], axis=0))


def _unit(vectors: FloatArray) -> FloatArray:
    length = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return np.asarray(vectors / np.where(length > 0, length, 1))
