"""Files as their publishers made them. The expected figures are listed with the public data."""

import pytest

from galecast.domain.times import format_time, parse_time
from tests.imports import load

pytestmark = pytest.mark.slow

ONSHORE = {"power": "Wind Onshore"}


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "last", "mean"),
    [
        ("entsoe-finland-2021.csv", {"columns": ONSHORE},
         8760, "2021-01-01T00:00", "2021-12-31T23:00", 902.122),
        ("smard-hourly-2022-2024.csv", {"columns": ONSHORE, "timezone": "Europe/Berlin"},
         26304, "2022-01-01T00:00", "2024-12-31T23:00", 12642.67),
        ("rte-eco2mix-2016-06.xls", {"columns": {"power": "Eolien"}, "timezone": "Europe/Paris"},
         2344, "2016-05-31T22:00", "2016-06-25T07:45", 1370.14),
        ("aemo-unit-scada-2021-05.zip", {"farm": "HDWF2", "timezone": "Australia/Brisbane"},
         1440, "2021-04-30T14:05", "2021-05-31T14:00", 42.196),
        ("eirgrid-2017.xlsx", {"columns": {"power": "IE Wind Gen"}, "timezone": "Europe/Dublin"},
         35040, "2017-01-01T00:00", "2017-12-31T23:45", 825.112),
        ("open-meteo-berlin.csv", {"kind": "wind", "farm": "Berlin"},
         24, "2024-11-14T00:00", "2024-11-14T23:00", 7.223),
    ],
)  # fmt: skip
def test_an_export_holds_the_known_values(data_dir, name, options, count, first, last, mean):
    frame = load(data_dir / "exports" / name, **options).frame
    assert len(frame) == count
    assert [format_time(frame["time"][at])[:16] for at in (0, -1)] == [first, last]
    assert frame[:, 2].mean() == pytest.approx(mean, abs=0.001)


def test_the_doubled_hour_of_a_published_file_is_in_order(data_dir):
    frame = load(data_dir / "exports/entsoe-finland-2021.csv", columns=ONSHORE).frame
    night = frame.filter(frame["time"] >= parse_time("2021-10-31")).head(4)
    assert night["power"].to_list() == [1233, 1016, 771, 568]


def test_the_competition_files_need_only_zone_unit_and_farm(data_dir):
    power = load(data_dir / "gefcom2014", timezone="UTC", unit="pu")
    assert power.per_unit_farms == {str(zone) for zone in range(1, 11)}
    assert len(load(data_dir / "gefcom2014", kind="weather", timezone="UTC").frame) == 700 * 24 * 10
    wide = load(data_dir / "gefcom2012/windpower.csv", timezone="UTC", unit="pu")
    assert wide.per_unit_farms == {f"wp{farm}" for farm in range(1, 8)}
    runs = data_dir / "gefcom2012/windforecasts_wf1.csv"
    frame = load(runs, kind="weather", timezone="UTC", farm="wp1").frame
    assert set(frame["time"] - frame["issue_time"]) == {3600 * lead for lead in range(1, 49)}
