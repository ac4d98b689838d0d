import numpy as np
import pytest

from galecast.numerics.missing import quantile


@pytest.mark.parametrize("count", [1, 2, 7, 500])
@pytest.mark.parametrize("levels", [0.995, np.array([0, 0.01, 0.5, 1])])
def test_quantiles_equal_numpys(count, levels):
    values = np.random.default_rng(count).normal(size=count)
    np.testing.assert_allclose(quantile(values, levels), np.quantile(values, levels))
