"""Files of which some rows could be dropped, or stored under the wrong farm or unit."""

import io
import json
import tarfile
from datetime import date, datetime, time

import pytest
import xlsxwriter

from galecast.files.reading import read
from galecast.files.request import ReadOptions
from tests.imports import load, refusal, rows, said, store, zipped

TIMES = ["2024-03-13T01:00Z", "2024-03-13T02:00Z"]
CLEAN = "time,farm,power\n" + "".join(f"{t},A,1.5\n{t},B,2.5\n" for t in TIMES)
A, B = ([{"time": t, "power": power} for t in TIMES] for power in (1.5, 2.5))
IN_KW = {"time": 2 * TIMES, "farm": ["A", "A", "B", "B"], "power": [1500, 1500, 2500, 2500]}


def workbook(**sheets):
    """A cell in a tuple is formatted as a percentage."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        codes = {time: "hh:mm", date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm", tuple: "0.0%"}
        for name, lines in sheets.items():
            sheet = book.add_worksheet(name)
            for row, line in enumerate(lines):
                for column, cell in enumerate(line):
                    code = codes.get(type(cell))
                    style = code and book.add_format({"num_format": code})
                    sheet.write(row, column, cell[0] if type(cell) is tuple else cell, style)
    return buffer.getvalue()


def powers(*contents, **options):
    return [power for *_, power in rows(*contents, **options)]


@pytest.mark.parametrize(
    "document",
    [
        {"A": A, "B": B, "C": []},
        {"source": "meters", "A": A, "B": B},
        {"A": A, "B": [B[0], B[1] | {"flag": "ok"}]},
        {"A": {"time": TIMES, "power": [1.5] * 2}, "B": {"time": TIMES, "power": [2.5] * 2}},
        {t: [{"farm": "A", "power": 1.5}, {"farm": "B", "power": 2.5}] for t in TIMES},
        {"columns": ["A", "B"], "index": TIMES, "data": [[1.5, 2.5]] * 2},
        {"meta": {"unit": "kW"}, "data": IN_KW},
        {"units": {"power": "kW"}, **IN_KW},
        {
            "units": {"power": "kW"},
            "columns": [*IN_KW],
            "data": [*zip(*IN_KW.values(), strict=True)],
        },
    ],
)
def test_json_keeps_every_farm_and_its_unit(document):
    assert rows(json.dumps(document)) == rows(CLEAN)


def test_json_keys_that_are_days_are_no_farms():
    later = [record | {"time": record["time"].replace("-13", "-14")} for record in A]
    found = rows(json.dumps({"2024-03-13": A, "2024-03-14": later}), farm="A")
    assert [farm for farm, *_ in found] == ["A"] * 4


def test_json_arrays_of_different_lengths_are_named():
    assert "'time' has 2, 'power' has 1" in refusal(json.dumps({"time": TIMES, "power": [1]}))


@pytest.mark.parametrize("notes", [['"stop', "", '"restart" done'], ['"', "", '"']])
def test_stray_quotation_marks_do_not_swallow_the_rows_between(notes):
    lines = [f"2024-03-13T0{hour}:00Z,A,{hour},{note}\n" for hour, note in enumerate(notes)]
    assert "line 2: a quotation mark" in refusal("time,farm,power,note\n" + "".join(lines))
    lines = [f'{t},A,1,"stopped,\nthen, at 3, 4, 5, started"\n' for t in TIMES]
    assert powers("time,farm,power,note\n" + "".join(lines)) == [1, 1]


def test_cells_formatted_as_percentages_read_as_they_show():
    def sheet(*cells):
        lines = [[t, "A", cell] for t, cell in zip(TIMES, cells, strict=True)]
        return workbook(S=[["time", "farm", "power (%)"], *lines])

    view = store(A=10)
    assert powers(sheet((0.5,), (1,)), view=view) == powers(sheet(50, 100), view=view) == [5, 10]
    assert powers(sheet(0.5, 1), view=view) == pytest.approx([0.05, 0.1])


def test_a_decimal_comma_leaves_a_workbooks_true_numbers_alone():
    lines = [[t, farm, cell] for t in TIMES for farm, cell in (("A", 1.234), ("B", 0.5))]
    lines[-1][-1] = "2,125"
    sheet = workbook(S=[["time", "farm", "power"], *lines])
    assert powers(sheet, decimal="comma") == [1.234, 1.234, 0.5, 2.125]


def test_a_header_of_time_cells_reads_like_one_of_text():
    days = [[date(2024, 3, day), *range(24)] for day in (13, 14)]
    typed, text = (
        rows(workbook(S=[["date", *hours], *days]), farm="A", timezone="UTC")
        for hours in ([time(h) for h in range(24)], [f"{h:02}:00" for h in range(24)])
    )
    assert typed == text
    assert len(typed) == 48


def test_sheets_whose_headers_differ_in_case_are_one_table():
    sheets = {"a": [["time", "power"], [TIMES[0], 1]], "b": [["Time", "Power"], [TIMES[1], 2]]}
    assert powers(workbook(**sheets), farm="A") == [1, 2]


def test_the_short_day_of_spring_may_have_a_file_of_its_own():
    text = f"date,{','.join(map(str, range(1, 47)))}\n2024-03-31{',5' * 46}\n"
    assert powers(text, farm="A", timezone="Europe/London") == [5] * 46


def test_a_list_keeps_farms_that_look_like_totals_or_comments():
    listed = "region,farm,capacity_mw\nOise,A,10\nSomme,B,20\nSomme,C,30\nTotal,,60\n"
    assert load(listed, kind="farms").frame["farm"].to_list() == ["A", "B", "C"]
    assert "line 5 ('Total, 60') was skipped" in said(listed, kind="farms")
    groups = "farm,grouping,group\nA,owner,X\n#north,owner,Y\n#remark\n"
    assert sorted(load(groups, kind="groups").frame["farm"]) == ["#north", "A"]


def test_an_archive_skips_no_data_for_its_name():
    own = CLEAN.replace("A", "C").replace("B", "D")
    assert len(rows(zipped({"a.csv": CLEAN, "Licence area 7.csv": own}))) == 8
    broken = zipped({"a.csv": CLEAN, "Meta Wind.csv": f"{own}2024-03-13T03:00Z,C,5,3\n"})
    assert "Meta Wind.csv, line 6" in refusal(broken)


def test_a_folders_links_are_followed_once_and_an_archives_reported(tmp_path):
    for folder in ("meters", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "elsewhere" / "power.csv").write_text(CLEAN)
    (tmp_path / "meters" / "2024").symlink_to("../elsewhere")
    (tmp_path / "meters" / "again").symlink_to(".")
    (tmp_path / "meters" / "above").symlink_to("..")
    found = read("power", [tmp_path / "meters"], ReadOptions(), store())
    assert found.frame.equals(load(CLEAN).frame)
    with tarfile.open(tmp_path / "all.tar", "w") as archive:
        for part in ("elsewhere", "meters/2024"):
            archive.add(tmp_path / part, part)
    assert "the link meters/2024 was skipped" in said((tmp_path / "all.tar").read_bytes())
