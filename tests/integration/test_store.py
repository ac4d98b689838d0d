"""What goes into the store comes out the same."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from galecast.coordinator.data.exporting import export
from galecast.domain.errors import InputError
from galecast.domain.history import Fields, Needs
from galecast.domain.spec import ModelSpec
from galecast.store.access.confinement import run_query
from galecast.store.connection.binary import Packed
from galecast.store.journal.changes import Changes
from galecast.store.journal.entries import new_entry
from galecast.store.series.farms import load_fleet, with_capacities
from galecast.store.series.fields import load_fields, save_fields
from galecast.store.series.histories import HistorySource
from tests.stores import fill, new_store, put, select

NEW_YEAR = 1_704_067_200


def hours(*numbers, minute=0):
    return [datetime.fromtimestamp(NEW_YEAR + 3600 * n + 60 * minute, UTC) for n in numbers]


def exported(services, kind):
    with services.store.snapshot() as db:
        return pl.concat(export(db, kind, None, None))


def ask(services, sql):
    return pl.concat(run_query(services.store, sql))


def test_a_later_import_revises_and_a_blank_erases_nothing(services):
    first = {"time": hours(22, 23, 24), "farm": "a", "power": [1.5, 2.5, 3.5]}
    later = {"time": hours(22, 23, 24, 25), "farm": "a", "power": [1.5, None, 0.1, 4.0]}
    assert put(services, "power", first) == Changes(added=3)
    assert put(services, "power", first) == Changes(unchanged=3)
    assert put(services, "power", later) == Changes(added=1, revised=1, unchanged=1)
    expected = list(zip(hours(22, 23, 24, 25), "aaaa", [1.5, 2.5, 0.1, 4.0], strict=True))
    assert exported(services, "power").rows() == expected
    assert ask(services, "SELECT time, farm, power FROM measurements ORDER BY 1").rows() == expected


def test_stamps_off_the_hour_and_before_1970_keep_their_times(services):
    times = hours(*range(-473_355, -473_349), minute=30)
    put(services, "power", {"time": times, "farm": "a", "power": [1.0, 2, 3, 4, 5, 6]})
    assert exported(services, "power")["time"].to_list() == times
    assert ask(services, "SELECT time FROM measurements ORDER BY 1")["time"].to_list() == times


def test_wind_and_power_share_a_day_without_touching_each_other(services):
    put(services, "power", {"time": hours(1, 2), "farm": "a", "power": [1.0, 2.0]})
    put(services, "wind", {"time": hours(2, 3), "farm": "a", "wind_speed": [7.0, 8.0]})
    rows = ask(services, "SELECT power, wind_speed FROM measurements ORDER BY time").rows()
    assert rows == [(1, None), (2, 7), (None, 8)]


def test_weather_merges_by_run_time_and_variable(services):
    run = {"issue_time": hours(0)[0], "farm": "a"}
    put(services, "weather", run | {"time": hours(1, 2), "u": [1.0, 2.0], "v": [3.0, 4.0]})
    put(services, "weather", {"time": hours(23, 24), "farm": "a", "u": 9.0, "v": 8.0})
    later = {"time": hours(2, 5), "u": [2.0, 6.0], "v": [5.0, 7.0], "temperature": [None, 10.0]}
    assert put(services, "weather", run | later) == Changes(added=3, revised=1, unchanged=1)
    assert exported(services, "weather").drop("farm").rows() == [
        (None, *hours(23), 9, 8, None),
        (None, *hours(24), 9, 8, None),
        (*hours(0, 1), 1, 3, None),
        (*hours(0, 2), 2, 5, None),
        (*hours(0, 5), 6, 7, 10),
    ]


def test_a_loaded_history_equals_the_simulation_that_was_imported(services, simulation):
    fill(services, simulation)
    needs = Needs(weather=frozenset({"wind", "pressure"}), weather_back=3, previous_run=True)
    sites, grid = np.array([1, 4]), simulation.grid.cut(100, 700)
    with services.store.snapshot() as db:
        source = HistorySource(load_fleet(db), ModelSpec("ar", grid.step, (1, 9)), needs)
        loaded = source.load(db, grid, sites)
    expected = simulation.history(needs, 9).select(sites).cut(100, 700)
    np.testing.assert_array_equal(loaded.values, expected.values)
    for layer in ("values", "previous"):
        np.testing.assert_equal(getattr(loaded.weather, layer), getattr(expected.weather, layer))


def test_exports_import_again_as_the_same_store(server, services, simulation):
    fill(services, simulation)
    change = {"farm": ["sim-1"], "capacity_mw": 99.0, "valid_from": hours(50)}
    put(services, "farms", change)
    with new_store(server) as copy:
        for kind in ("farms", "power", "weather"):
            put(copy, kind, exported(services, kind))
            assert_frame_equal(exported(copy, kind), exported(services, kind), check_exact=True)


def test_capacity_follows_commissioning_changes_outages_and_closing(services):
    listing = {
        "farm": ["a", "a"],
        "capacity_mw": [10.0, 20.0],
        "valid_from": [None, *hours(3)],
        "commissioned": hours(1, 1),
        "closed": hours(6, 6),
    }
    put(services, "farms", listing)
    outage = {"farm": ["a"], "start": hours(4), "end": hours(5), "available_mw": 5.0}
    put(services, "availability", outage)
    with services.store.snapshot() as db:
        mw = load_fleet(db).available_mw(np.array([0]), NEW_YEAR + 3600 * np.arange(1, 8))
    assert mw.tolist() == [[0, 10, 10, 20, 5, 20, 0]]


def test_an_unstated_capacity_is_the_highest_power_known_at_the_time(services):
    put(services, "power", {"time": hours(1, 2, 3), "farm": "a", "power": [4.0, 6.0, 9.0]})
    with services.store.snapshot() as db:
        assert with_capacities(db, load_fleet(db), NEW_YEAR + 7200).capacity.tolist() == [6]


def test_one_spike_does_not_set_an_unstated_capacity(services):
    power = np.append(np.linspace(1, 10, 199), 9999)
    put(services, "power", {"time": hours(*range(199)), "farm": "a", "power": power[:-1]})
    put(services, "power", {"time": hours(199), "farm": "a", "power": power[-1:]})
    with services.store.snapshot() as db:
        assert with_capacities(db, load_fleet(db), NEW_YEAR * 2).capacity.tolist() == [10]


def test_fields_come_back_whole_and_a_second_grid_is_refused(services):
    values = np.random.default_rng(0).normal(size=(3, 2, 2, 4)).astype(np.float32)
    axes = np.array([0, 3600, 7200]), np.array([50.0, 51.0]), np.arange(4.0)
    with services.store.transaction() as db, new_entry(db, "import", "fields", "python") as entry:
        save_fields(entry, Fields(("pressure", "u"), *axes, values))
        assert entry.changes == Changes(added=48)
        np.testing.assert_array_equal(load_fields(db, 1, 7200).values, values[1:])
        with pytest.raises(InputError, match="grid"):
            save_fields(entry, Fields(("pressure", "u"), *axes[:2], axes[2] + 1, values))


def test_the_planner_gathers_statistics_on_keys_and_not_on_arrays_of_values(serving):
    tables = ["measurement", "term", "forecast_row", "score"]
    with serving.store.transaction() as db:
        db.run(f"ANALYZE {', '.join(tables)}")
        counted = db.rows(
            """SELECT tablename::text, bool_or(data_type = 'ARRAY') FROM pg_stats
               JOIN information_schema.columns ON (table_schema, table_name, column_name)
                   = (schemaname, tablename, attname)
               WHERE schemaname = 'galecast_store' AND tablename = ANY(:tables) GROUP BY 1""",
            tables=tables,
        )
    assert dict(counted) == dict.fromkeys(tables, False)


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM galecast_store.farm",
        "COMMIT; DELETE FROM galecast_store.farm",
        "SELECT 1; RESET ROLE; COMMIT; DELETE FROM galecast_store.farm",
        "WITH gone AS (DELETE FROM galecast_store.farm RETURNING *) SELECT * FROM gone",
        "EXPLAIN ANALYZE DELETE FROM galecast_store.farm",
        "SELECT * INTO copied FROM farms",
        "DROP VIEW farms",
        "SELECT digest FROM galecast_store.token",
        "SELEKT 1",
        "",
    ],
)
def test_a_query_cannot_write_or_reach_private_tables(serving, sql):
    with pytest.raises(InputError):
        ask(serving, sql)
    assert select(serving, "SELECT count(*) FROM farms").item() == 6


def test_a_query_may_hold_percent_signs_colons_and_any_type(serving):
    sql = "SELECT '5%:x' a, 1.5 a, ARRAY[1, 2] b, 'infinity'::date > now() c, NULL::int d;"
    assert ask(serving, sql).rows() == [("5%:x", 1.5, "[1, 2]", True, None)]


@pytest.mark.parametrize(("rows", "width"), [(0, 4), (1, 700_000), (3, 50_000), (9001, 13)])
def test_a_bulk_insert_of_many_pieces_arrives_whole(services, rows, width):
    cells = np.random.default_rng(0).random((rows, width), np.float32)
    names = [f"färm {row}" for row in range(rows)]
    with services.store.transaction() as db:
        db.run("CREATE TEMP TABLE bulk (name text, cells bytea) ON COMMIT DROP")
        db.copy_in("bulk", [{"name": names, "cells": Packed(cells)}])
        stored = {name: bytes(values) for name, values in db.rows("SELECT * FROM bulk")}
    assert stored == {name: row.tobytes() for name, row in zip(names, cells, strict=True)}


def test_ctrl_c_during_a_bulk_insert_is_not_taken_for_an_outage(services):
    class Interrupted(list):
        def __getitem__(self, rows):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), services.store.transaction() as db:
        db.run("CREATE TEMP TABLE bulk (name text) ON COMMIT DROP")
        db.copy_in("bulk", [{"name": ["a"]}, {"name": Interrupted("b")}])
    assert ask(services, "SELECT count(*) FROM farms").item() == 0
