"""An elastic net whose penalties follow from the noise and the amount of data, without a search."""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray
from galecast.numerics.lasso.admm import shared_lasso
from galecast.numerics.lasso.coordinate_descent import lasso
from galecast.numerics.regression.gram import centre_into

LASSO = 0.6
"""The Lasso's threshold, in standard errors of a slope, when cases are plenty."""
RIDGE = 100.0
SCARCE_CASES = 1000
_LEAST_NOISE = 1e-10
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Moments:
    """Means and covariances of the columns but the constant, and of one target per horizon."""

    column_means: FloatArray
    target_means: FloatArray
    gram: FloatArray
    cross: FloatArray
    variances: FloatArray

    @classmethod
    def of(cls, sums: FloatArray, columns: int, less: FloatArray | None = None) -> "Moments":
        """From the products of `columns` columns, the constant first, and then the targets.

        The float32 products `less`, of some of the cases, are left out.
        """
        count, size = columns - 1, len(sums) - 1
        means, gram = np.empty(size), np.empty((count, count), np.float32)
        cross = np.empty((size - count, size), np.float32)
        less = np.zeros(sums.shape, np.float32) if less is None else less
        centre_into(sums, less, means, gram, cross, _ROUNDING)
        variances = cross.diagonal(count).clip(_LEAST_NOISE)
        return cls(means[:count], means[count:], gram, cross[:, :count], variances)

    def unexplained(self, slopes: FloatArray) -> FloatArray:
        """The variance that `slopes` (horizons, columns) leave at each horizon."""
        explained = (slopes * (2 * self.cross - slopes.astype(np.float32) @ self.gram)).sum(axis=1)
        noise: FloatArray = np.maximum(self.variances - explained, _LEAST_NOISE)
        return noise


@dataclass(frozen=True, eq=False)
class Penalties:
    """On every column but the constant: `lasso` is (horizons, columns), and `ridge` (columns,)."""

    lasso: FloatArray
    ridge: FloatArray

    def solve(
        self, moments: Moments, tolerance: float, start: FloatArray | None = None
    ) -> FloatArray:
        """The intercept, then the slopes: shape (horizons, 1 + columns), like `start`.

        From a `start`, only the weights that have to move do.
        """
        gram, cross = moments.gram, moments.cross
        if start is None:
            slopes = shared_lasso(gram, self.ridge, cross, self.lasso, tolerance)
        else:
            slopes = lasso(gram + np.diag(self.ridge), cross, self.lasso, start[:, 1:], tolerance)
        return np.column_stack([moments.target_means - slopes @ moments.column_means, slopes])


@dataclass(frozen=True, eq=False)
class ElasticNet:
    """`offered` is (horizons, columns). A column is penalised in proportion to its scale."""

    offered: BoolArray
    scales: FloatArray
    strength: float

    def penalties(self, moments: Moments, share: FloatArray, noise: FloatArray) -> Penalties:
        """For the error variance `noise`, and `share`, one over the number of independent cases.

        Both have a value for each horizon.
        """
        threshold = LASSO * self.strength * np.sqrt(noise * share * (1 + SCARCE_CASES * share))
        ridge = RIDGE * np.mean(share * noise / moments.variances)
        return Penalties(
            np.where(self.offered, np.outer(threshold, self.scales), np.inf), ridge * self.scales**2
        )
