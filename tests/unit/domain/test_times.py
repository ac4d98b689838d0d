import numpy as np
import pytest

from galecast.domain.errors import InputError
from galecast.domain.fleet import FOREVER, Fleet, Period
from galecast.domain.times import parse_duration, parse_horizons, parse_time


@pytest.mark.parametrize(("text", "seconds"), [("10min", 600), ("1h30min", 5400), ("2D", 172800)])
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "10", "0h", "-1h", "1 fortnight", "999999999w"])
def test_other_text_is_no_duration(text):
    with pytest.raises(InputError):
        parse_duration(text)


def test_times_are_utc_unless_they_carry_an_offset():
    assert parse_time("1970-01-02") == parse_time("1970-01-02T01:00+01:00") == 86400


def test_horizon_ranges_and_lists_mix():
    assert parse_horizons("3h, 10min..30min,20min", 600) == (1, 2, 3, 18)


@pytest.mark.parametrize(
    ("text", "cause"), [("15min", "multiple"), ("2h..1h", "backwards"), ("11d", "at most")]
)
def test_bad_horizons_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_horizons(text, 600)


def test_outages_cap_the_installed_capacity_of_the_steps_they_cover():
    fleet = Fleet(
        ("a",), (None,), np.array([10.0]), *(np.array([np.nan]),) * 4,
        installed=(Period(0, -FOREVER, 1, 0), Period(0, 3, FOREVER, 20)),
        outages=(Period(0, 2, 4, 15),),
    )  # fmt: skip
    assert fleet.available_mw(np.array([0]), np.arange(1, 6)).tolist() == [[0, 10, 10, 15, 20]]
