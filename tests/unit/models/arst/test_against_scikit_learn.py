"""The kernels' Lasso fits beside scikit-learn's, which has exact weights."""

import pytest

from benchmarks.lasso import HORIZON, STEP, compare
from galecast.domain.history import Needs
from galecast.simulation import simulate


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("condition", ["wind_speed", "wind_direction"])
def test_no_kernel_has_a_much_higher_objective(condition):
    history = simulate(4, 120, STEP, 0).history(Needs(weather=frozenset({"wind"})), HORIZON)
    *_, excess = compare(history, condition)
    assert abs(excess) < 0.002
