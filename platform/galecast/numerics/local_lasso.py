"""One Lasso per kernel and target, with the strength chosen on held-out folds."""

from typing import NamedTuple

import numpy as np

from galecast.numerics.arrays import FloatArray, IntArray
from galecast.numerics.gram import ridge
from galecast.numerics.jit import jit_vectorised
from galecast.numerics.lasso import lasso

_LEVELS = 8.0 * 0.5 ** np.arange(7)
_TOLERANCE = 1e-7
_ROUNDING = 1e-6


class Lines(NamedTuple):
    """`coefficients` (..., targets, kernels, inputs) and `intercepts` (..., targets, kernels)."""

    coefficients: FloatArray
    intercepts: FloatArray


def fit_lines(sums: FloatArray, targets: int, penalties: FloatArray) -> Lines:
    """Fit each of the moments `sums` (kernels, size, size), whose last columns are the targets.

    `penalties` broadcast to (targets, kernels, inputs). With none, this is least squares.
    """
    problems = _Problems(sums, np.zeros_like(sums[:1]), targets)
    return problems.lines(problems.solve(np.arange(targets), penalties, None))


def cross_validate(
    folds: FloatArray, targets: int, scale: FloatArray, strength: float | None, overlap: FloatArray
) -> tuple[Lines, Lines]:
    """The fit on all of `folds` (folds, kernels, size, size), and the fit without each fold.

    The penalty of an input is its `scale` times `strength`. Without a `strength`, each target and
    kernel gets a multiple of the noise in its correlations with the inputs, so kernels with few
    rows are held back most. The multiple falls for as long as the held-out error does. `overlap`
    says for each target how many consecutive rows share much the same error.
    """
    total = folds.sum(axis=0)
    whole = _Problems(total, np.zeros_like(total[:1]), targets)
    parts = [_Problems(total, fold, targets) for fold in folds]
    everything = np.arange(targets)
    if strength is None:
        noise = whole.noise() * np.sqrt(overlap)[:, None]
        levels, held_out = _search(parts, folds, noise[..., None] * scale)
        penalties = (levels[:, None] * noise)[..., None] * scale
        fitted = whole.solve(everything, penalties, held_out[0])
    else:
        fitted = whole.solve(everything, strength * scale, None)
        held_out = np.stack([part.solve(everything, strength * scale, fitted) for part in parts])
    intercepts = [part.lines(fit).intercepts for part, fit in zip(parts, held_out, strict=True)]
    return whole.lines(fitted), Lines(held_out, np.stack(intercepts))


class _Problems:
    """The centred regressions of every kernel, on the rows of `sums` that are not in `less`."""

    def __init__(self, sums: FloatArray, less: FloatArray, targets: int) -> None:
        kernels, inputs = len(sums), sums.shape[1] - 1 - targets
        self.rows = sums[:, 0, 0]
        self.means = np.empty((kernels, inputs + targets))
        self.gram = np.empty((kernels, inputs, inputs))
        self.cross = np.empty((kernels, targets, inputs + targets))
        for k in range(kernels):
            _centre(sums[k], less[k % len(less)], self.means[k], self.gram[k], self.cross[k])

    def noise(self) -> FloatArray:
        """Standard error of an input's covariance with what the first input leaves unexplained."""
        inputs = self.gram.shape[1]
        variances = self.gram.diagonal(axis1=1, axis2=2).clip(1e-12)
        total = self.cross[:, :, inputs:].diagonal(axis1=1, axis2=2).T
        left = (total - self.cross[:, :, 0].T ** 2 / variances[:, 0]).clip(1e-12)
        noise: FloatArray = np.sqrt(left * variances.mean(axis=1) / self.rows)
        return noise

    def solve(
        self, targets: IntArray, penalties: FloatArray, start: FloatArray | None
    ) -> FloatArray:
        kernels, inputs, _ = self.gram.shape
        cross = self.cross[:, targets, :inputs]
        if not penalties.any():
            floor = _ROUNDING * self.gram.diagonal(axis1=1, axis2=2)
            return ridge(self.gram, cross.mT, floor).transpose(2, 0, 1)
        penalties = np.broadcast_to(penalties, (len(targets), kernels, inputs))
        solutions = np.empty(penalties.shape)
        for k in range(kernels):
            warm = None if start is None else start[:, k]
            solutions[:, k] = lasso(self.gram[k], cross[k], penalties[:, k], warm, _TOLERANCE)
        return solutions

    def lines(self, coefficients: FloatArray, targets: IntArray | slice = slice(None)) -> Lines:
        inputs, outcomes = np.hsplit(self.means, [self.gram.shape[1]])
        return Lines(coefficients, outcomes.T[targets] - (coefficients * inputs).sum(axis=-1))


def _search(
    parts: list[_Problems], folds: FloatArray, unit: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each target's best multiple of the penalties `unit`, and the folds' fits with it."""
    count = len(unit)
    levels, lowest = np.full(count, _LEVELS[0]), np.full(count, np.inf)
    best = np.zeros((len(parts), *unit.shape))
    open_ = np.arange(count)
    for level in _LEVELS:
        trial, errors = best[:, open_], np.zeros(len(open_))
        for part, fold, fit in zip(parts, folds, trial, strict=True):
            fit[...] = part.solve(open_, level * unit[open_], None if level == _LEVELS[0] else fit)
            _add_errors(fold, fit, part.lines(fit, open_).intercepts.copy(), open_, errors)
        better = errors < lowest[open_]
        open_ = open_[better]
        levels[open_], lowest[open_], best[:, open_] = level, errors[better], trial[:, better]
        if not len(open_):
            break
    return levels, best


@jit_vectorised
def _centre(
    sums: FloatArray, less: FloatArray, means: FloatArray, gram: FloatArray, cross: FloatArray
) -> None:
    """`gram.centre` of `sums - less`, in one pass: these matrices are many and large."""
    share = 1.0 / max(np.float64(sums[0, 0] - less[0, 0]), 1e-30)
    for i in range(len(means)):
        means[i] = (sums[0, i + 1] - less[0, i + 1]) * share
    for i in range(len(means)):
        row = gram[i] if i < len(gram) else cross[i - len(gram)]
        for j in range(len(row)):
            row[j] = (sums[i + 1, j + 1] - less[i + 1, j + 1]) * share - means[i] * means[j]
        # A constant column leaves only rounding error, which must not pass for variance.
        if row[i] < _ROUNDING * means[i] ** 2:
            row[i] = 0.0


@jit_vectorised
def _add_errors(
    sums: FloatArray, coefficients: FloatArray, intercepts: FloatArray, targets: IntArray,
    errors: FloatArray,
) -> None:  # fmt: skip
    """Add each target's weighted squared errors over the rows behind `sums`, for every kernel."""
    inputs = coefficients.shape[2]
    index, value = np.empty(inputs + 2, np.uint64), np.empty(inputs + 2)
    for k in range(len(sums)):
        for t in range(len(targets)):
            index[0], value[0] = 0, intercepts[t, k]
            index[1], value[1] = 1 + inputs + targets[t], -1.0
            count = 2
            for j in range(inputs):
                if coefficients[t, k, j] != 0:
                    index[count], value[count] = j + 1, coefficients[t, k, j]
                    count += 1
            for i in range(count):
                total = value[i] * sums[k, index[i], index[i]]
                for j in range(i):
                    total += 2 * value[j] * sums[k, index[i], index[j]]
                errors[t] += value[i] * total
