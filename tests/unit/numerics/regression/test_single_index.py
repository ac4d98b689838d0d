import numpy as np
import pytest

from galecast.numerics.regression.single_index import fit_single_index, read_link


@pytest.mark.parametrize("width", [3, 16, 21, 48])
def test_the_weights_and_the_link_are_found_for_any_number_of_inputs(width):
    rng, count = np.random.default_rng(width), 6001
    inputs = rng.normal(0, 0.3, (count, width)).astype(np.float32)
    inputs[:, 0] = rng.uniform(0.2, 2, count)
    truth = np.zeros(width)
    truth[[0, 1, -1]] = 1, 0.3, -0.2
    clean = 1 / (1 + np.exp(5 - 5 * inputs @ truth))
    targets = clean + rng.normal(0, 0.03, count)
    weights, links = fit_single_index(inputs, targets, 1.0, np.array([0, 1000, 1000, count]))
    np.testing.assert_allclose(weights[-1], truth, atol=0.02)
    np.testing.assert_array_equal(weights[1], weights[-1])
    assert np.std(read_link(links[-1], inputs @ weights[-1].astype(np.float32)) - clean) < 0.01
