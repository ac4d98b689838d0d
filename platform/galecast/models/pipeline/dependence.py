"""How farms err together, kept as standardised samples taken at the same times for every farm.

The mean product of two farms' samples is their correlation. Samples take space in proportion to the
fleet, where a correlation matrix would take its square, and each farm can be sampled on its own.
"""

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.models.pipeline.profiles import standardise

SAMPLES = 256
_UNIT = 25
_DEFAULT_LOADING = 0.6


def pack(values: FloatArray) -> IntArray:
    """Int8 samples along the last axis; all zero where most values are unknown."""
    if not values.shape[-1]:
        return np.zeros((*values.shape[:-1], SAMPLES), np.int8)
    scores = standardise(
        values[..., np.linspace(0, values.shape[-1] - 1, SAMPLES).astype(np.int64)]
    )
    scores[np.isnan(scores).mean(axis=-1) > 0.7] = 0
    return np.asarray(np.nan_to_num(scores * _UNIT).round().clip(-127, 127), np.int8)


def unpack(packed: IntArray | FloatArray, count: int, lags: IntArray) -> FloatArray:
    """Unit vectors of shape (lags, count, SAMPLES) from `packed`, (up to count, lags, SAMPLES).

    A site without samples follows the fleet's mean as closely as the others do on average, and
    otherwise wanders on its own from lag to lag.
    """
    samples = np.zeros((len(lags), count, SAMPLES), np.float32)
    samples[:, : len(packed)] = _unit(packed.swapaxes(0, 1).astype(np.float32))
    known = samples.any(axis=2)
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
    """The variance of a sum over farms: `deviations` are (..., cases, farms), the result (..., cases).

    `samples` are unit vectors of shape (..., farms, SAMPLES).
    """
    if deviations.shape[-2] > deviations.shape[-1] and deviations.shape[-1] < SAMPLES:
        correlation = samples @ samples.swapaxes(-1, -2)
        return np.asarray(((deviations @ correlation) * deviations).sum(axis=-1)).clip(0)
    return np.asarray(np.square(deviations.astype(np.float32) @ samples).sum(axis=-1), float)


def _wander(seed: int, lags: IntArray) -> FloatArray:
    steps = np.random.default_rng(seed).standard_normal((len(lags), SAMPLES))
    return _unit(np.cumsum(steps * np.sqrt(np.diff(lags, prepend=0))[:, None], axis=0))


def _unit(vectors: FloatArray) -> FloatArray:
    length = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return np.asarray(vectors / np.where(length > 0, length, 1))
