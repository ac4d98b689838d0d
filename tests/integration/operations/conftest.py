import time
from contextlib import contextmanager

import pytest

from galecast.domain.times import DAY, HOUR
from galecast.models.registry import MODELS
from galecast.simulation import simulate
from galecast.simulation.tables import tables
from tests.integration.operations.faulty import ENTRY, Gate
from tests.integration.operations.processes import Postgres, Redis
from tests.stores import fill, new_store


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with Postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="session")
def fleet():
    """Eight simulated farms, which make four shards of two."""
    return simulate(farms=8, days=20, step=HOUR, seed=6)


@pytest.fixture
def recent():
    """The tables of a simulated fleet whose measurements end at the last whole hour."""
    start = int(time.time()) // HOUR * HOUR - 20 * DAY
    return tables(simulate(farms=4, days=20, step=HOUR, seed=6, start=start))


@pytest.fixture(scope="session")
def external_store(server, postgres, redis, fleet):
    """Opens a filled store on servers of its own, with no worker yet."""

    @contextmanager
    def open_store(kinds=("farms", "power"), **settings):
        urls = {"database_url": postgres.create_database(), "broker_url": redis.url}
        defaults = {"model": "ar", "horizons": "1h..3h", "shard_size": 2, "worker_wait": "2min"}
        with new_store(server, **urls | defaults | settings) as services:
            fill(services, fleet, kinds)
            yield services

    return open_store


@pytest.fixture(scope="module")
def faulty_model():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, *ENTRY)
        yield ENTRY[0]


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)
