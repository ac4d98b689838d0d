"""The public Python interface."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import galecast
from galecast.domain.times import HOUR, to_datetime
from galecast.simulation.tables import tables
from tests.stores import select

KEYS = ["issue_time", "level", "name", "target_time"]


@pytest.fixture
def client(services):
    config = services.config
    with galecast.connect(home=config.home, database_url=config.database_url) as client:
        yield client


def test_the_estimator_gives_the_forecasts_of_the_platform(serving, simulation):
    frames, until = tables(simulation), simulation.grid.last - 6 * HOUR
    past, later = (
        frames["power"]
        .with_columns(late=pl.col("time") > to_datetime(until))
        .sort("late")
        .partition_by("late", include_key=False)
    )
    model = galecast.Estimator(horizons="30min..3h")
    model.fit(past.to_pandas(), farms=frames["farms"], weather=frames["weather"])
    predicted = model.predict(later, at=[to_datetime(until + n * HOUR) for n in range(7)])
    stored = select(serving, "SELECT * FROM forecasts")[predicted.columns]
    assert_frame_equal(predicted.sort(KEYS), stored.sort(KEYS), rel_tol=1e-3, abs_tol=1e-2)


def test_the_estimator_clones_and_refuses_to_predict_unfitted_or_into_its_past(simulation):
    power = tables(simulation)["power"]
    model = galecast.Estimator("persistence", horizons="1h").fit(power)
    with pytest.raises(galecast.InputError, match="learned from data up to"):
        model.predict(at="2024-01-05")
    with pytest.raises(NotFittedError):
        clone(model).predict()
    farms = model.predict().filter(level="farm")
    np.testing.assert_allclose(farms["mean"], simulation.power[:, -1], rtol=1e-6)


def test_a_wide_pandas_frame_with_a_time_index_imports(client):
    import pandas as pd

    index = pd.date_range("2024-07-01 02:00", periods=3, freq="h", tz="Europe/Paris")
    wide = pd.DataFrame({"007": [1.0, np.nan, 3.0], "Île": [4.0, 5.0, 6.0]}, index=index)
    assert client.import_data("power", wide).added == 5
    sql = "SELECT extract(hour FROM time), power FROM measurements WHERE farm = %(farm)s ORDER BY 1"
    assert client.query(sql, {"farm": "007"}).rows() == [(0, 1), (2, 3)]
    assert client.query(sql, {"farm": "x' OR true --"}).is_empty()


def test_mistakes_raise_input_errors_and_a_closed_client_says_so(client):
    with pytest.raises(galecast.InputError, match="time_zone"):
        client.import_data("power", pl.DataFrame(), time_zone="UTC")
    with pytest.raises(galecast.InputError, match="no measurements"):
        client.fit()
    client.close()
    with pytest.raises(galecast.ServiceError, match="closed"):
        client.query("SELECT 1")
