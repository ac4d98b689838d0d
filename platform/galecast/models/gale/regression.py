"""Fits one plan of columns at every horizon of a group, with and without each fold."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.models.gale.columns import Group, Plan
from galecast.models.gale.levels import corrected, fit_gains
from galecast.numerics.gram import centre, ridge
from galecast.numerics.lasso import lasso

LASSO = 0.6
RIDGE = 50.0
SCARCE_CASES = 1000
GROUP_PENALTY = np.array([1.0, 1.0, 0.3, 0.3, 1.0, 1.0])
TOLERANCE = 1e-6
COMPLETE_SHARE = 0.7
GAIN_CASES = 7500


@dataclass(frozen=True, eq=False)
class Regression:
    """`weights` is (fits, horizons, columns) and `gains` (fits, horizons, LEVELS, 1 + groups).

    Fit `f` leaves out fold `f`, and the last fit leaves out nothing.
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


def batches(known: BoolArray, first: int = 0) -> Iterator[slice]:
    """Runs of horizons that can share cases, and so a Gram matrix, without losing many.

    `known` (horizons, cases) marks the targets that were observed.
    """
    if len(known) == 1 or known.all(axis=0).sum() >= COMPLETE_SHARE * known.sum(axis=1).max():
        yield slice(first, first + len(known))
    else:
        half = len(known) // 2
        yield from batches(known[:half], first)
        yield from batches(known[half:], first + half)


def fold_products(design: FloatArray, targets: FloatArray, bounds: IntArray) -> FloatArray:
    """The Gram stage: products of all columns and targets, shape (folds, size, size).

    It costs `cases * size * (size + 1)` floating-point operations, where size is the number of
    rows of `design` (columns, cases) and `targets` (horizons, cases) together.
    """
    count, size = len(design), len(design) + len(targets)
    sums = np.empty((len(bounds) - 1, size, size))
    for fold, (begin, end) in zip(sums, pairwise(bounds), strict=True):
        inputs, outputs = design[:, begin:end], targets[:, begin:end]
        fold[:count, :count] = inputs @ inputs.T
        fold[count:, :count] = outputs @ inputs.T
        fold[:count, count:] = fold[count:, :count].T
        fold[count:, count:] = outputs @ outputs.T
    return sums


def regress(
    plan: Plan, design: FloatArray, targets: FloatArray, bounds: IntArray,
    repeats: FloatArray, span: FloatArray, penalty: float,
) -> Regression:  # fmt: skip
    """Fit `targets` (horizons, cases) on `design` (columns, cases), both in order of fold.

    `repeats` is, for each horizon, how many successive cases are worth one independent case.
    """
    latest = np.searchsorted(plan.groups, Group.LATEST)
    sums = fold_products(design, targets - design[latest], bounds)
    total = sums.sum(axis=0)
    whole = _select(plan, total, repeats, penalty)
    # A farm whose cases all lie in one fold has nothing to hold out.
    rests = [total - fold if fold[0, 0] < total[0, 0] else total for fold in sums]
    weights = np.array([*(_select(plan, rest, repeats, penalty, whole) for rest in rests), whole])
    weights[..., latest] += 1
    weights = weights.astype(np.float32)

    stride = -(-bounds[-1] // GAIN_CASES)
    design, targets = np.ascontiguousarray(design[:, ::stride]), targets[:, ::stride]
    bounds, repeats = -(-bounds // stride), np.maximum(repeats / stride, 1)
    parts = _parts(weights[-1:], plan.groups, design, bounds[[0, -1]])
    firsts = (weights.reshape(-1, len(design)) @ design).reshape(len(weights), *targets.shape)
    gains = [
        fit_gains(parts[row], targets[row] - firsts[:, row], span, bounds, repeats[row])
        for row in range(len(targets))
    ]
    return Regression(plan.groups, weights, np.stack(gains, axis=1), span)


def _select(
    plan: Plan, sums: FloatArray, repeats: FloatArray, penalty: float,
    start: FloatArray | None = None,
) -> FloatArray:  # fmt: skip
    """Elastic-net weights (horizons, columns). The penalty is a multiple of a slope's noise."""
    means, covariances = centre(sums)
    count, cases = len(plan.groups) - 1, sums[0, 0]
    gram, cross = covariances[:count, :count], covariances[count:, :count]
    groups, variances = plan.groups[1:], gram.diagonal().clip(0)
    own = np.flatnonzero(groups < Group.NEIGHBOURS_PAST)
    pilot = ridge(gram[np.ix_(own, own)], cross[:, own].T, variances[own] * len(own) / cases)
    noise = (covariances.diagonal()[count:] - (pilot.T * cross[:, own]).sum(axis=1)).clip(1e-10)

    latest = np.searchsorted(groups, Group.LATEST)
    share = repeats / cases
    spread = np.sqrt(variances)
    spread[latest] = 0
    penalties = np.outer(
        np.sqrt(noise * share * (1 + SCARCE_CASES * share)), spread * GROUP_PENALTY[groups]
    )
    penalties = np.where(plan.offered[:, 1:], LASSO * penalty * penalties, np.inf)
    gram = gram + np.diag(RIDGE * repeats.mean() / cases * (spread * GROUP_PENALTY[groups]) ** 2)
    slopes = lasso(gram, cross, penalties, None if start is None else start[:, 1:], TOLERANCE)
    return np.column_stack([means[count:] - slopes @ means[:count], slopes])


def _parts(
    weights: FloatArray, groups: IntArray, design: FloatArray, bounds: IntArray
) -> FloatArray:
    """Each group's contribution by the fit without the case's fold: (horizons, groups, cases)."""
    parts = np.empty((weights.shape[1], len(Group), design.shape[1]), np.float32)
    edges = np.searchsorted(groups, np.arange(len(Group) + 1))
    for fold, (begin, end) in enumerate(pairwise(bounds)):
        for group, (low, high) in enumerate(pairwise(edges)):
            parts[:, group, begin:end] = weights[fold, :, low:high] @ design[low:high, begin:end]
    return parts
