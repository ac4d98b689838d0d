import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from galecast.numerics.simd.products import add_dots, mirrored, multiply
from galecast.numerics.simd.vectors import LANES, aligned_zeros

SIZES = st.integers(1, 12)


def random(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@settings(max_examples=20)
@given(SIZES, st.integers(1, 70))
def test_an_aligned_matrix_has_whole_vectors_on_whole_cache_lines(height, width):
    matrix = aligned_zeros(height, width)
    assert matrix.ctypes.data % 64 == matrix.strides[0] % 64 == 0
    assert len(matrix) == height
    assert width <= matrix.shape[1] < width + LANES
    assert not matrix.any()


@settings(max_examples=30)
@given(SIZES, SIZES)
def test_products_equal_numpys_and_touch_only_their_cases(height, width):
    weights, table = random(0, height, width), random(1, width, 4 * LANES)
    own, out = np.s_[:, LANES : 3 * LANES], np.ones((height, 4 * LANES), np.float32)
    multiply(out, weights, table, LANES, 3 * LANES)
    expected = np.ones_like(out)
    expected[own] = weights @ table[own]
    np.testing.assert_allclose(out, expected, atol=1e-4)

    sums = np.ones((height, width))
    add_dots(sums, out, table, LANES, 3 * LANES, False)
    np.testing.assert_allclose(sums, 1 + out[own] @ table[own].T, atol=1e-3)

    gram = np.zeros((width, width))
    add_dots(gram, table, table, 0, 4 * LANES, True)
    assert not np.triu(gram, 1).any()
    np.testing.assert_allclose(mirrored(gram), table @ table.T, atol=1e-4)
