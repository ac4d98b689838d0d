"""The wind models on public measurements."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.datasets import ireland2017, sdwpf
from galecast.domain.forecast import Basis

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]


def test_mode_var_matches_the_best_plain_var_on_irish_stations():
    assert (ireland2017().score("mode-var").mean("rmse")[:3] <= [0.862, 1.345, 1.805]).all()


@pytest.mark.parametrize("model", ["kriging", "crs"])
def test_the_fields_beat_persistence_on_irish_stations(model):
    stations = ireland2017()
    assert (stations.score(model).mean("rmse") < stations.score("persistence").mean("rmse")).all()


def test_kriging_runs_from_134_turbines_through_to_the_farms_power():
    turbines = sdwpf()
    evening = replace(
        turbines, issue_times=turbines.issue_times[108:132], refits=turbines.refits[3:]
    )
    ((forecast, observed),) = evening.backtest("kriging")
    farm = forecast.names.index("farm")
    assert forecast.levels.count("farm") == 134
    assert np.isin(forecast.basis[:, :134], [Basis.MODEL, Basis.ESTIMATED_INPUTS]).mean() > 0.95
    np.testing.assert_allclose(forecast.mean[:, farm], forecast.mean[:, :134].sum(axis=1), 1e-4)
    error = forecast.mean[:, farm, 0] - np.nansum(observed[:, :134, 0], axis=1)
    assert np.sqrt(np.mean(error**2)) < 0.04 * turbines.fleet.capacity.sum()
