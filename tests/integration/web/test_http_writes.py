import pytest

from galecast.domain.times import HOUR, format_time
from galecast.simulation import simulate
from tests.serving import bearer, new_token, rows_of, serve
from tests.stores import fill, put, select, until

POWER = [
    {"time": "2024-03-01T10:00:00+01:00", "farm": "Aube", "power": 1.5},
    {"time": "2024-03-01T11:00:00+01:00", "farm": "Aube", "power": None},
    {"time": "2024-03-01T12:00:00+01:00", "farm": "Aube", "power": 3},
]


@pytest.fixture
def writer(services):
    with serve(services) as client:
        client.headers.update(bearer(new_token(services, "write")))
        yield client


def stored(services, column="power"):
    sql = f"SELECT to_char(time, 'HH24'), farm, {column} FROM measurements ORDER BY time"
    return select(services, sql).rows()


def test_posted_records_are_stored_once(services, writer):
    assert writer.post("/api/v1/measurements?dry_run=true", json=POWER).json()["added"] == 2
    assert stored(services) == []
    assert writer.post("/api/v1/measurements", json=POWER).json()["added"] == 2
    again = writer.post("/api/v1/measurements", json=POWER).json()
    assert (again["added"], again["unchanged"]) == (0, 2)
    assert stored(services) == [("09", "Aube", 1.5), ("11", "Aube", 3.0)]
    single = {"time": "2024-03-01T12:00:00Z", "farm": "Aube", "power": 2}
    assert writer.post("/api/v1/measurements", json=[single]).json()["added"] == 1


def test_posted_csv_takes_the_options_of_an_import(services, writer):
    response = writer.post(
        "/api/v1/measurements?kind=wind&timezone=Europe/Paris&unit=km/h",
        content="time,farm,wind_speed\n2024-03-01 10:00,Mast,36\n2024-03-01 11:00,Mast,18\n",
        headers={"Content-Type": "text/csv; charset=utf-8"},
    )
    assert response.status_code == 200, response.text
    assert stored(services, "wind_speed") == [("09", "Mast", 10.0), ("10", "Mast", 5.0)]


def test_posted_weather_keeps_its_issue_time(services, writer):
    writer.post("/api/v1/measurements", json=POWER)
    run = {"issue_time": "2024-03-01T00:00:00Z", "farm": "Aube", "u": 3, "v": 4}
    records = [run | {"time": f"2024-03-01T0{hour}:00:00Z"} for hour in (1, 2)]
    assert writer.post("/api/v1/weather", json=records).status_code == 200
    assert select(services, "SELECT issue_time, last FROM weather").rows() == [
        (1709251200, 1709251200 + 2 * HOUR)
    ]


def test_a_bad_body_is_refused_whole_naming_its_field(services, writer):
    put(services, "farms", {"farm": ["Aube"], "capacity_mw": [5.0]})
    for change, field, words in (
        ({"power": "high"}, "2.power", "number"),
        ({"time": "noon"}, "2.time", "not a time"),
        ({"farm": "Aub"}, "body", "Aube"),
    ):
        response = writer.post("/api/v1/measurements", json=[*POWER[:2], POWER[2] | change])
        assert (response.status_code, response.json()["field"]) == (422, field)
        assert words in response.json()["error"]
    for content, kind, status in (("[{", "application/json", 422), ("x", "text/html", 415)):
        headers = {"Content-Type": kind}
        assert (
            writer.post("/api/v1/weather", content=content, headers=headers).status_code == status
        )
    assert stored(services) == []


@pytest.mark.parametrize(
    ("order", "field"),
    [
        ({"kind": "backtest"}, "kind"),
        ({"kind": "fit", "model": "oracle"}, "model"),
        ({"kind": "fit", "horizons": "soon"}, "horizons"),
        ({"kind": "fit", "horizons": "40min"}, "horizons"),
        ({"kind": "fit", "at": "2024-01-01"}, "at"),
        ({"kind": "fit", "region": "moon"}, "region"),
        ({"kind": "fit", "settings": {"colour": 1}}, "settings"),
        ({"kind": "fit", "until": "1990-01-01"}, "body"),
        ({"kind": "forecast", "window": "30d"}, "window"),
    ],
)
def test_a_bad_order_starts_no_run(serving, client, order, field):
    before = len(rows_of(client, "runs"))
    response = client.post("/api/v1/runs", json=order, headers=bearer(new_token(serving, "write")))
    assert (response.is_client_error, response.json()["field"]) == (True, field)
    assert len(rows_of(client, "runs")) == before


@pytest.mark.slow
def test_posted_runs_are_answered_at_once_and_carried_out(services, writer):
    simulation = simulate(farms=2, days=10, step=HOUR)
    fill(services, simulation, ("farms", "power"))
    for order in (
        {"kind": "fit", "model": "persistence", "horizons": "1h..2h"},
        {"kind": "forecast"},
    ):
        response = writer.post("/api/v1/runs", json=order)
        assert (response.status_code, response.json()["state"]) == (202, "running")
        where = response.headers["location"]
        until(lambda where=where: writer.get(where).json()["finished_at"], 300)
        assert writer.get(where).json()["state"] == "done"
    rows = rows_of(writer, "forecasts", level="national")
    assert [row["issue_time"] for row in rows] == [format_time(simulation.grid.last)] * 2
    assert rows[0]["mean"] == pytest.approx(simulation.power[:, -1].sum(), rel=1e-5)
