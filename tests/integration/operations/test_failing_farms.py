"""Farms that always fail, and versions that must not serve."""

import json

import pytest

from galecast.coordinator import commands
from galecast.coordinator.fit.planning import FitRequest
from galecast.coordinator.forecast.forecasting import ForecastRequest
from galecast.domain.errors import RunError
from tests.integration.operations.observing import fingerprint, is_reporting, rows, value
from tests.integration.operations.processes import start_worker
from tests.stores import galecast

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def desk(external_store, faulty_model, tmp_path_factory):
    """A store with both workers. Its first version is an undisturbed one."""
    folder = tmp_path_factory.mktemp("workers")
    with (
        external_store(model=faulty_model, max_attempts=2, shard_size=4) as services,
        start_worker(services.config, folder) as fitter,
        start_worker(services.config, folder, "forecast") as forecaster,
    ):
        fitter.await_(lambda: is_reporting(services, fitter))
        forecaster.await_(lambda: is_reporting(services, forecaster))
        fit(services)
        yield services


def fit(services, force=False, **settings):
    return commands.fit(services, FitRequest(settings=settings, force=force))


def serving(services):
    return value(services, "SELECT version FROM public.versions WHERE serving")


def status(services):
    checks = json.loads(galecast(services.config, "status", "--json", status=1).stdout)
    return {check["name"]: check for check in checks}


@pytest.mark.parametrize(
    ("fault", "cause"), [({"raises": [5]}, "LinAlgError: planted"), ({"dies": 5}, "SIGKILL")]
)
def test_a_farm_that_always_fails_is_isolated_and_the_rest_publish(desk, fleet, fault, cause):
    version, name = fit(desk, **fault), fleet.fleet.names[5]
    assert serving(desk) == version.id
    good, damaged = fingerprint(desk, 1)[2], fingerprint(desk, version.id)[2]
    assert [site for site in range(8) if good[site] != damaged[site]] == [5]
    report = status(desk)["model"]["detail"]
    assert f"1 of the farms, which get fallbacks ({name}: " in report
    assert cause in report
    assert value(desk, "SELECT max(attempt) FROM shard") <= 2

    commands.forecast(desk, ForecastRequest())
    sql = "SELECT count(*) FROM public.latest_forecasts WHERE name = :name AND mean >= 0"
    assert value(desk, sql, name=name) == 3


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"raises": [0, 1, 2, 3, 4]}, "Most farms could not be fitted"),
        ({"bias": 0.5}, "RMSE is"),
        ({"overflows": True}, "A trial forecast had values that are not numbers"),
    ],
)
def test_a_broken_or_clearly_worse_version_stays_out_and_status_says_why(desk, fault, cause):
    before = serving(desk)
    with pytest.raises(RunError, match=cause):
        fit(desk, **fault)
    assert serving(desk) == before
    check = status(desk)["last fit"]
    assert check["state"] == "failed"
    assert cause in check["detail"]
    assert commands.forecast(desk, ForecastRequest(reissue=True))[0].versions == [before]


def test_a_forced_version_serves_until_it_is_rolled_back(desk):
    before, worse = serving(desk), fit(desk, force=True, bias=0.5).id
    assert serving(desk) == worse
    galecast(desk.config, "versions", "rollback")
    assert serving(desk) == before
    assert rows(desk, "SELECT state FROM version WHERE id = :id", id=worse) == [("withdrawn",)]


def test_a_pinned_version_outranks_newer_ones_until_it_is_unpinned(desk):
    galecast(desk.config, "versions", "pin", 1)
    newer = fit(desk).id
    assert commands.forecast(desk, ForecastRequest())[0].versions == [1]
    galecast(desk.config, "versions", "unpin")
    assert commands.forecast(desk, ForecastRequest())[0].versions == [newer]
