import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from galecast.numerics.lasso.admm import shared_lasso
from galecast.numerics.lasso.coordinate_descent import lasso
from galecast.numerics.regression.gram import centre
from tests.moments import moments


def alike_columns(rows, columns, seed=0):
    """Columns as correlated as the lags of one series, and a target made from three of them."""
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(rows, 1)) + 0.2 * rng.normal(size=(rows, columns)).cumsum(axis=1)
    return design, design[:, :3] @ [1.0, -0.5, 0.3] + rng.normal(0, 0.3, rows)


def problem(design, target):
    covariances = centre(moments(np.column_stack([design, target])))[1]
    return covariances[:-1, :-1], covariances[-1, :-1]


def test_a_path_matches_scikit_learn():
    design, target = alike_columns(400, 30)
    strengths = np.array([10, 0.1, 0.01, 0.001])
    peers = [Lasso(s, tol=1e-13, max_iter=10**5, precompute=True) for s in strengths]
    expected = [peer.fit(design, target).coef_ for peer in peers]
    np.testing.assert_allclose(
        lasso(*problem(design, target), strengths[:, None]), expected, atol=1e-5
    )


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(5, 80), st.integers(3, 60), st.floats(1e-3, 1))
def test_the_optimality_conditions_hold_from_any_start(seed, rows, columns, strength):
    gram, cross = problem(*alike_columns(rows, columns, seed))
    rng = np.random.default_rng(seed)
    penalties = strength * rng.uniform(0.5, 2, columns)
    beta = lasso(gram, cross, penalties, start=rng.normal(size=columns))
    slope, active = cross - gram @ beta, beta != 0
    assert (np.abs(slope) <= penalties + 1e-4).all()
    np.testing.assert_allclose(slope[active], (penalties * np.sign(beta))[active], atol=1e-4)


def test_no_penalty_is_least_squares():
    gram, cross = problem(*alike_columns(300, 12))
    np.testing.assert_allclose(lasso(gram, cross, 0.0), np.linalg.solve(gram, cross), atol=1e-6)


def test_constant_and_forbidden_columns_get_zero_and_twins_share_one_coefficient():
    signal, other = np.random.default_rng(1).normal(size=(2, 200))
    design = np.column_stack([signal, signal, np.full(200, 3.0), other])
    penalties = np.array([0.1, 0.1, 0, np.inf])
    beta = lasso(*problem(design, 2 * signal), penalties, start=np.ones(4))
    assert beta[2:].tolist() == [0, 0]
    assert beta[0] + beta[1] == pytest.approx(2 - 0.1 / signal.var())


def many_problems(rows, columns, problems, seed):
    design, target = alike_columns(rows, columns, seed)
    rng = np.random.default_rng(seed)
    design *= rng.lognormal(0, 2, columns)
    targets = (target + rng.normal(size=(problems, rows))) * rng.lognormal(0, 3, (problems, 1))
    covariances = np.cov(np.vstack([design.T, targets]))
    gram, cross = covariances[:columns, :columns], covariances[columns:, :columns]
    return gram, cross, 0.02 * np.outer(targets.std(axis=1), design.std(axis=0))


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(20, 200), st.integers(3, 70), st.integers(1, 35))
def test_admm_ends_where_coordinate_descent_does(seed, rows, columns, problems):
    gram, cross, penalties = many_problems(rows, columns, problems, seed)
    penalties[::2, 0], penalties[:, 1], ridge = np.inf, 0, 0.01 * gram.diagonal()
    exact = lasso(gram + np.diag(ridge), cross, penalties)
    found = shared_lasso(gram.astype(np.float32), ridge, cross, penalties, 1e-9)
    best = (np.abs(cross) / gram.diagonal() ** 0.5).max(axis=1, keepdims=True)
    assert np.abs((found - exact) * gram.diagonal() ** 0.5 / best).max() < 2e-3
    assert not found[::2, 0].any()


def test_admm_gives_zero_to_a_constant_column_and_for_a_constant_target():
    gram, cross, penalties = many_problems(100, 6, 2, 0)
    gram[2], gram[:, 2], cross[0], penalties[:, 2] = 0, 0, 0, 0
    found = shared_lasso(gram, np.zeros(6), cross, penalties, 1e-3)
    assert not found[0].any()
    assert found[1].any()
    assert found[1, 2] == 0


def test_admm_gives_way_to_coordinate_descent_on_covariances_that_cannot_be():
    gram = np.array([[1.0, 1.5], [1.5, 1.0]])
    found = shared_lasso(gram, np.zeros(2), np.array([[1.0, 0]]), np.array([[0.25, 9]]), 1e-3)
    assert found.tolist() == [[0.75, 0]]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_admm_stops_only_when_no_coefficient_could_gain_its_tolerance(tolerance):
    """With a strong common factor, short rounds can add up to a long way."""
    gram, cross, penalties = many_problems(2000, 150, 4, 0)
    found = shared_lasso(gram, np.zeros(150), cross, penalties, tolerance)
    pull, variances = cross - found @ gram + found * gram.diagonal(), gram.diagonal()
    steps = (pull - pull.clip(-penalties, penalties)) / variances - found
    gains, best = ((part / variances).max(axis=1) for part in ((steps * variances) ** 2, cross**2))
    assert (gains <= 1.01 * tolerance * best).all()
