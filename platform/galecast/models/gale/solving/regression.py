"""Fits one plan of columns at every horizon of a group, with and without each fold."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.models.gale.columns import ColumnPlan, Group
from galecast.models.gale.solving.elastic_net import ElasticNet, Moments, Penalties
from galecast.models.gale.solving.levels import corrected, fit_gains

GROUP_PENALTY = np.array([1.0, 1.0, 0.3, 0.3, 1.0, 1.0])
"""By `Group`. A farm's own past and weather nearly always matter, so they are penalised less."""
ROUGH, CLOSE = 3e-3, 3e-4
"""Tolerances of the fit that finds the noise, and of the others; closer ones gain nothing."""
GAIN_CASES = 7500
FEWEST_OUTSIDE = 24
SMALLEST_SCALE = 0.01


@dataclass(frozen=True, eq=False)
class Regression:
    """`weights` is (fits, horizons, columns) and `gains` (fits, horizons, LEVELS, 1 + groups).

    Fit `f` leaves out fold `f`, and the last fit leaves out nothing. A fit that had too few
    cases left has NaN gains.
    """

    groups: IntArray
    weights: FloatArray
    gains: FloatArray
    span: FloatArray

    def held_out(self, design: FloatArray, bounds: IntArray) -> FloatArray:
        """Shape (horizons, cases), for cases in order of fold."""
        parts = _parts(self.weights, self.groups, design, bounds)
        folds = enumerate(pairwise(bounds))
        return np.hstack(
            [corrected(parts[..., a:b], self.gains[f], self.span) for f, (a, b) in folds]
        )


def fold_products(table: FloatArray, bounds: IntArray) -> FloatArray:
    """The Gram stage: products of the rows of `table` (size, cases), shape (folds, size, size).

    It costs `cases * size * (size + 1)` floating-point operations.
    """
    sums = np.empty((len(bounds) - 1, len(table), len(table)), np.float32)
    for fold, (begin, end) in zip(sums, pairwise(bounds), strict=True):
        np.matmul(table[:, begin:end], table[:, begin:end].T, out=fold)
    return sums


def regress(
    plan: ColumnPlan, table: FloatArray, targets: FloatArray, bounds: IntArray,
    repeats: FloatArray, span: FloatArray, penalty: float,
) -> tuple[Regression, FloatArray, Penalties]:  # fmt: skip
    """Fit `targets` (horizons, cases) on the design, both in order of fold.

    `table` is the design (columns, cases), and then a spare row for each horizon. `repeats` is, for
    each horizon, how many successive cases are worth one independent case. Also returns the
    products and the penalties that the fit on all folds was solved from.
    """
    latest, design = np.searchsorted(plan.groups, Group.LATEST), table[: len(plan.groups)]
    np.subtract(targets, design[latest], out=table[len(design) :])
    sums = fold_products(table, bounds)
    total = sums.sum(axis=0, dtype=np.float64)
    scales, share = _scales(plan, design, total, span), repeats / bounds[-1]
    net = ElasticNet(plan.offered[:, 1:], scales, penalty)
    whole = Moments.of(total, len(design))
    # The penalty follows the noise, which a first, more cautious fit has to reveal.
    cautious = net.penalties(whole, share, whole.variances).solve(whole, ROUGH)
    noise = whole.unexplained(cautious[:, 1:])
    penalties = net.penalties(whole, share, noise)
    weights = np.tile(penalties.solve(whole, CLOSE), (len(bounds), 1, 1))
    outside = bounds[-1] - np.diff(bounds)
    testable = outside >= FEWEST_OUTSIDE
    for fold in np.flatnonzero(testable):
        rest = Moments.of(total, len(design), sums[fold])
        weights[fold] = net.penalties(rest, repeats / outside[fold], noise).solve(rest, CLOSE)
    weights[..., latest] += 1
    weights = weights.astype(np.float32)
    gains = _gains(weights, plan.groups, design, targets, bounds, repeats, span)
    gains[:-1][~testable] = np.nan
    return Regression(plan.groups, weights, gains, span), total, penalties


def _gains(
    weights: FloatArray, groups: IntArray, design: FloatArray, targets: FloatArray,
    bounds: IntArray, repeats: FloatArray, span: FloatArray,
) -> FloatArray:  # fmt: skip
    stride = -(-bounds[-1] // GAIN_CASES)
    used = weights.any(axis=(0, 1))
    weights, groups = np.ascontiguousarray(weights[..., used]), groups[used]
    design, targets = design[used, ::stride], targets[:, ::stride]
    bounds, repeats = -(-bounds // stride), np.maximum(repeats / stride, 1)
    parts = _parts(weights[-1:], groups, design, bounds[[0, -1]])
    firsts = (weights[:-1].reshape(-1, len(design)) @ design).reshape(-1, *targets.shape)
    return fit_gains(parts, firsts, np.ascontiguousarray(targets), span, bounds, repeats)


def _scales(plan: ColumnPlan, design: FloatArray, sums: FloatArray, span: FloatArray) -> FloatArray:
    """How heavily each column but the constant is penalised: about its usual size.

    A site that was mostly absent or idle gives a tiny column. Were that its scale, it would get a
    huge weight by chance, and upset the forecast on the day the site comes to life.
    """
    count = len(design)
    means = sums[0, 1:count] / sums[0, 0]
    variances = (sums.diagonal()[1:count] / sums[0, 0] - means**2).clip(0)
    sample = design[1:, :: 1 + design.shape[1] // 256]
    active = np.count_nonzero(sample, axis=1).clip(1) / sample.shape[1]
    size = np.maximum(np.sqrt(variances / active), SMALLEST_SCALE * (span[1] - span[0]))
    scales: FloatArray = size * GROUP_PENALTY[plan.groups[1:]]
    scales[np.searchsorted(plan.groups, Group.LATEST) - 1] = 0
    return scales


def _parts(
    weights: FloatArray, groups: IntArray, design: FloatArray, bounds: IntArray
) -> FloatArray:
    """Each group's contribution by the fit without the case's fold: (horizons, groups, cases)."""
    parts = np.empty((weights.shape[1], len(Group), design.shape[1]), np.float32)
    edges = np.searchsorted(groups, np.arange(len(Group) + 1))
    for fold, (begin, end) in enumerate(pairwise(bounds)):
        for group, (low, high) in enumerate(pairwise(edges)):
            own = weights[fold, :, low:high], design[low:high, begin:end]
            np.matmul(*own, out=parts[:, group, begin:end])
    return parts
