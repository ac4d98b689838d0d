"""A random table, written in a random dialect, is read back as it was."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from galecast.domain.errors import InputError
from tests.imports import CLEAN, load

# Each is the evening before a clock change in one of the zones, and no earlier than a 13th.
STARTS = [datetime(*day, 21, tzinfo=UTC) for day in [(2021, 10, 30), (2021, 3, 27), (2021, 3, 14)]]
FORMATS = [
    "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%d-%b-%Y %H:%M", "epoch", "serial",
]  # fmt: skip
NAMES = ["007", "Côte d'Or", "Nørre, Vest", "A;B", 'The "Mill"', "NA", "wp1"]


def write_time(moment, form, zone):
    local = moment.astimezone(ZoneInfo(zone))
    if form == "epoch":
        return str(int(moment.timestamp()))
    if form == "serial":
        return f"{(local.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1):.8f}"
    return local.strftime(form)


@st.composite
def files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=3, unique=True))
    start, step = pick(*STARTS), timedelta(minutes=pick(15, 30, 60))
    moments = [start + step * n for n in range(draw(st.integers(8, 20)))]
    random = draw(st.randoms(use_true_random=True))
    kilowatts = {
        (name, moment): None
        if random.random() < 0.1 and moment > start
        else random.randint(-200, 900_000) / 100
        for name in names
        for moment in moments
    }
    form, zone = pick(*FORMATS), pick("UTC", "Europe/Paris", "Europe/London", "America/Chicago")
    marks, grouping, marker = pick(",.", ".,", " ,"), pick("", ","), pick("", "NA", "-", "-999")
    unit, factor = pick(("kW", 1), ("W", 1000), ("kWh", step / timedelta(hours=1)))

    def number(name, moment):
        value = kilowatts[name, moment]
        text = marker if value is None else f"{value * factor:{grouping}.4f}"
        return text.translate(str.maketrans(",.", marks))

    order = moments[:: pick(1, -1)]
    if pick("wide", "long") == "wide":
        table = [["Timestamp", *(f"{name} [{unit}]" for name in names)]]
        table += [[write_time(t, form, zone), *(number(name, t) for name in names)] for t in order]
    else:
        table = [["TIME", "Wind farm", f"Power ({unit})"]]
        table += [
            [write_time(t, form, zone), name, number(name, t)] for t in order for name in names
        ]
        columns = draw(st.permutations(range(3)))
        table = [[line[column] for column in columns] for line in table]
    text = io.StringIO()
    csv.writer(
        text, delimiter=pick(*",;\t|"), lineterminator=pick("\n", "\r\n"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(
        pick([], [["Production report"], []], [["# made", "2024-01-01"]]) + table
        + pick([], [[], ["End of report"]])
    )  # fmt: skip
    data = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    truth = sorted(
        (name, int(moment.timestamp()), value / 1000)
        for (name, moment), value in kilowatts.items()
        if value is not None
    )
    return pick(bytes, gzip.compress)(data), zone, truth


@pytest.mark.slow
@settings(max_examples=200)
@given(files())
def test_a_random_table_in_a_random_dialect_is_read_back(file):
    data, zone, truth = file
    frame = load(data, timezone=zone).frame
    assert frame.select("farm", "time").rows() == [row[:2] for row in truth]
    assert frame["power"].to_list() == pytest.approx([row[2] for row in truth], abs=1e-9)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.text('019,;.-:"\n #TZé/', max_size=4)), max_size=4
    )
)
def test_a_mangled_file_is_refused_or_read_without_repeats(edits):
    text = CLEAN
    for at, insertion in edits:
        text = text[:at] + insertion + text[at + 1 :]
    with suppress(InputError):
        frame = load(text, timezone="Europe/Paris").frame
        assert frame.select("farm", "time").is_unique().all()
        assert frame["power"].is_finite().all()
