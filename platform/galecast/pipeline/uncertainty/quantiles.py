"""Quantile regression of held-out forecast errors on error features."""

import numpy as np
from scipy.special import ndtri

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.forecast import QUANTILES
from galecast.numerics.jit import jit
from galecast.numerics.kernels import log_weights
from galecast.numerics.simd.products import add_dots, mirrored, multiply
from galecast.numerics.simd.vectors import aligned_zeros

FEWEST_CASES = 150
FEWEST_DAYS = 10
LEVELS = np.array(QUANTILES)
LOW, MEDIAN, HIGH = (QUANTILES.index(level) for level in (0.1, 0.5, 0.9))

_NORMAL_WIDTH = 2.5631
_STEPS, _STEP_SIZE = 3, 0.7
_SCALE_PRIOR_CASES, _SHAPE_PRIOR_CASES = 10, 200
_LEAST_SCALE = 0.4
_SMOOTHING = 0.2
_HORIZON_WIDTH = 0.12
_SHORT_HISTORY_DAYS = 2
_BLOCK = 256


def learn(
    features: FloatArray,
    mean: FloatArray,
    errors: FloatArray,
    upper_bound: float,
    horizons: IntArray,
    days: float,
) -> FloatArray:
    """Weights of shape (horizons, features, quantiles); NaN for a horizon with too few cases.

    `features` has shape (horizons, features, cases). `errors` are outcomes less `mean`, shape
    (horizons, cases) and NaN where unknown. Outcomes lie between 0 and `upper_bound`. All the cases
    span `days`.
    """
    weights = np.full((*features.shape[:2], len(LEVELS)), np.nan, np.float32)
    learned = enough(~np.isnan(errors), days)
    for at in np.flatnonzero(learned):
        known = ~np.isnan(errors[at])
        level = mean[at, known]
        own = _packed(np.ascontiguousarray(features[at], np.float32), np.flatnonzero(known))
        fit = _regress(own, errors[at, known], -level, upper_bound - level)
        # A few weeks do not show all that the weather can do.
        weights[at] = fit * (1 + _SHORT_HISTORY_DAYS / (days * known.mean()))
    # Close horizons err alike; sharing between them removes noise and jumps.
    logs = np.log(horizons[learned])
    kernel = np.exp(log_weights(logs, logs, _HORIZON_WIDTH))
    weights[learned] = np.tensordot(kernel / kernel.sum(axis=1, keepdims=True), weights[learned], 1)
    return weights


def enough(known: BoolArray, days: float) -> BoolArray:
    """Whether each row has the cases to learn from, all its columns together spanning `days`."""
    counts = known.sum(axis=1)
    return np.asarray((counts >= FEWEST_CASES) & (counts * days >= FEWEST_DAYS * known.shape[1]))


def offsets(weights: FloatArray, features: FloatArray) -> FloatArray:
    """Ordered quantiles less the mean, shape (..., issues, quantiles); NaN where unlearned."""
    return np.sort(features.swapaxes(-1, -2).astype(float) @ weights, axis=-1)


def deviation(quantiles: FloatArray) -> FloatArray:
    """The standard deviation of the normal distribution with the same 10-90 % width."""
    return (quantiles[..., HIGH] - quantiles[..., LOW]) / _NORMAL_WIDTH


def interpolation(chances: FloatArray) -> tuple[IntArray, FloatArray]:
    """For each chance, the quantile below it and the share of the way to the next.

    The way is measured in normal scores, so that beyond the outer quantiles it is a normal tail.
    """
    knots, scores = ndtri(LEVELS), ndtri(chances)
    below = np.clip(np.searchsorted(knots, scores) - 1, 0, len(knots) - 2)
    return below, (scores - knots[below]) / np.diff(knots)[below]


def values_at(quantiles: FloatArray, chances: FloatArray) -> FloatArray:
    """The quantile functions of `quantiles` (..., LEVELS) at `chances` (..., count), unbounded."""
    below, share = interpolation(chances)
    if chances.ndim == 1:
        low, high = quantiles[..., below], quantiles[..., below + 1]
    else:
        low, high = (np.take_along_axis(quantiles, at, axis=-1) for at in (below, below + 1))
    return np.asarray(low + share.astype(quantiles.dtype) * (high - low))


def even_chances(count: int) -> FloatArray:
    """The middles of `count` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def of_samples(samples: FloatArray) -> FloatArray:
    """The quantiles of equally likely `samples` along the last axis."""
    ordered, position = np.sort(samples, axis=-1), LEVELS * samples.shape[-1] - 0.5
    below = position.astype(np.int64)
    low, high = ordered[..., below], ordered[..., below + 1]
    return np.asarray(low + (position - below) * (high - low))


def _regress(
    features: FloatArray, errors: FloatArray, low: FloatArray, high: FloatArray
) -> FloatArray:
    """Quantile regression of errors that are censored at `low` and `high`.

    It starts from one shape times a fitted scale, then takes a few Newton steps on the smoothed
    pinball loss, with a ridge towards the start. All quantiles share the steps' Hessian.
    `features` are as `_packed` gives them, and are overwritten.
    """
    count, size = len(errors), np.abs(errors).astype(np.float32)
    floor = max(_LEAST_SCALE * float(size.mean()), 1e-5)

    cases = features[:, :count]

    def penalised(prior_cases: int) -> tuple[FloatArray, FloatArray]:
        gram = np.zeros((len(features), len(features)))
        add_dots(gram, features, features, 0, features.shape[1], True)
        ridge = np.diag(np.diag(gram) * max(prior_cases / count, 1e-3) + 1e-3 * gram[0, 0] / count)
        return mirrored(gram) + ridge, ridge

    scale = np.linalg.solve(penalised(_SCALE_PRIOR_CASES)[0], cases @ size)
    inverse = 1 / np.maximum(scale.astype(np.float32) @ cases, floor)
    cases *= inverse
    standard = (errors * inverse).astype(np.float32)
    ranks = (LEVELS + np.array([[-0.04], [0], [0.04]])) * (count - 1)
    below, shape, above = np.sort(standard)[ranks.astype(np.int64)]
    sparsity = (above - below)[:, None] / 0.08

    hessian, ridge = penalised(_SHAPE_PRIOR_CASES)
    step = _STEP_SIZE * np.linalg.inv(hessian)
    start = shape[:, None] * scale
    weights, levels = start.copy(), (LEVELS - 0.5).astype(np.float32)
    low, high, standard = (
        (part / (2 * _SMOOTHING)).astype(np.float32)
        for part in (low * inverse, high * inverse, standard)
    )
    for _ in range(_STEPS):
        wide = (weights / (2 * _SMOOTHING)).astype(np.float32)
        pull = _pulls(wide, features, standard, low, high, levels)
        weights += (sparsity * pull - (weights - start) @ ridge) @ step
    return np.asarray(weights.T)


@jit
def _packed(features: FloatArray, cases: IntArray) -> FloatArray:
    """Those `cases`, and then zeros up to a whole number of vectors."""
    packed = aligned_zeros(len(features), len(cases))
    for row in range(len(features)):
        source, out = features[row], packed[row]
        for at in range(len(cases)):
            out[at] = source[np.uint64(cases[at])]
    return packed


@jit
def _pulls(
    weights: FloatArray, features: FloatArray, errors: FloatArray, low: FloatArray,
    high: FloatArray, levels: FloatArray,
) -> FloatArray:  # fmt: skip
    """How hard the smoothed loss pulls each of `weights` (quantiles, features) upwards.

    The unit is the width of the smoothing, and `levels` are the quantiles' less one half. A
    quantile beyond the bounds feels nothing.
    """
    half, zero, pulls = np.float32(0.5), np.float32(0), np.zeros(weights.shape)
    fitted = aligned_zeros(len(levels), features.shape[1])
    for begin in range(0, len(errors), _BLOCK):
        end = min(begin + _BLOCK, features.shape[1])
        multiply(fitted, weights, features, begin, end)
        own, least, most = errors[begin:end], low[begin:end], high[begin:end]
        for at in range(len(levels)):
            row, level = fitted[at, begin:], levels[at]
            for case in range(len(own)):
                value = row[case]
                pull = min(max(own[case] - value, -half), half) + level
                inside = (value > least[case] - half) & (value < most[case] + half)
                row[case] = pull if inside else zero
        add_dots(pulls, fitted, features, begin, end, False)
    return pulls
