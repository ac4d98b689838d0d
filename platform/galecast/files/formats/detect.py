"""Tells a file's format from its content, and reads it into tables."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from galecast.domain.errors import InputError
from galecast.domain.times import DAY
from galecast.files import size_limits
from galecast.files.columns.headers import squeeze
from galecast.files.columns.table import Table
from galecast.files.context import ImportContext
from galecast.files.formats.archives import ZIP_MARKS
from galecast.files.formats.decoding import is_json, to_utf8
from galecast.files.formats.delimited import read_delimited
from galecast.files.formats.json_tables import read_json
from galecast.files.formats.parquet_footer import read_footer
from galecast.files.formats.table_bounds import HEAD_ROWS, find_table_start, trim
from galecast.files.report import abridged
from galecast.files.request import NamedBytes
from galecast.files.times.stamps import TICKS

_MANY_ROWS = 100_000
_FARTHEST_DAY = 700_000
_TIME_CELL = re.compile(r"1899-12-3[01] (\d\d:\d\d):00|1900-01-01 00:00:00")
_FEWEST_TIME_CELLS = 12
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_tables(file: NamedBytes, context: ImportContext) -> list[Table]:
    """One table, or one for each sheet of a workbook that continues over several."""
    name, data = file
    if data.startswith(b"PAR1"):
        return [_read_parquet(file)]
    if data.startswith((*ZIP_MARKS, _OLD_EXCEL)):
        return _read_workbook(file, context)
    text = to_utf8(file, context.options.encoding, context.capacity, context.report)
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    if is_json(text):
        frame, facts = read_json(name, text, context.report)
        return [replace(from_frame(name, frame), noun="record", facts=facts)]
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise InputError(f"{name} is a web page or XML, not a table. Export it as CSV or xlsx.")
    return [read_delimited(name, text, context)]


def from_frame(name: str, frame: pl.DataFrame) -> Table:
    """A typed frame as a table. Nested and binary columns can play no role, and are left out."""
    cells = [c for c in frame if not (c.dtype.is_nested() or c.dtype in (pl.Binary, pl.Object))]
    cells = [_printable(column) for column in cells]
    size_limits.check_shape(name, frame.height, len(cells))
    lines = np.arange(1, frame.height + 1, dtype=np.uint32)
    return Table(name, [column.name.strip() for column in cells], cells, lines)


def _printable(column: pl.Series) -> pl.Series:
    """Polars cannot turn durations into text, nor times that lie millennia away."""
    if isinstance(column.dtype, pl.Duration):
        return (column.dt.total_seconds().cast(pl.String) + " s").alias(column.name)
    if not isinstance(column.dtype, pl.Datetime | pl.Date):
        return column
    per_day = 1 if isinstance(column.dtype, pl.Date) else DAY * TICKS[column.dtype.time_unit]
    ticks, reach = column.to_physical(), _FARTHEST_DAY * per_day
    if all(abs(cast(int, end or 0)) <= reach for end in (ticks.min(), ticks.max())):
        return column
    return ticks.clip(-reach, reach).cast(column.dtype)


def _read_parquet(file: NamedBytes) -> Table:
    damaged = InputError(f"{file.name} is a damaged or unfinished Parquet file.")
    if (about := read_footer(file.data)) is None:
        raise damaged
    size_limits.check_shape(file.name, about.rows, about.columns)
    size_limits.check_unpacked(file.name, about.unpacked // 2, len(file.data))
    try:
        scan = pl.scan_parquet(file.data)
        # Names are coded batch by batch, which takes an eighth of the memory of their text.
        coded = {
            title: pl.Categorical(pl.Categories.random())
            for title, dtype in scan.collect_schema().items()
            if dtype == pl.String and about.rows > _MANY_ROWS
        }
        return from_frame(file.name, scan.cast(pl.Schema(coded)).collect(engine="streaming"))
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise damaged from None


def _read_workbook(file: NamedBytes, context: ImportContext) -> list[Table]:
    import fastexcel

    tables = []
    try:
        if zipped := file.data.startswith(ZIP_MARKS):
            _check_sheet_sizes(file)
        percent = zipped and _formats_percentages(file)
        book = fastexcel.read_excel(file.data)
        for title in _sheets(file.name, book.sheet_names, context.options.sheet):
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            grid = sheet.to_polars()
            head = grid.head(HEAD_ROWS).fill_null("").rows()
            start = find_table_start([*map(_with_times_of_day, head)], context)
            if start and (sheet.visible == "visible" or context.options.sheet):
                name = f"{file.name}, sheet {title}" if len(book.sheet_names) > 1 else file.name
                body = from_frame(name, grid.slice(start.body))
                table = Table(name, start.titles, body.cells, body.lines + start.body)
                table = replace(
                    table, facts=start.facts, preamble=start.preamble, has_percent_cells=percent
                )
                tables.append((start.score, title, trim(table, context)))
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, pl.exceptions.PolarsError):
        raise InputError(f"{file.name} is a damaged or password-protected workbook.") from None
    if not tables:
        raise InputError(f"{file.name} has no sheet with a header and values.")
    best = max((named, rows > 0) for (named, rows), _, _ in tables)
    likely = {title: table for (named, rows), title, table in tables if (named, rows > 0) == best}
    if _differ(likely.values()):
        likely = {
            title: likely[title] for title in likely if squeeze(title) == context.kind
        } or likely
    if _differ(likely.values()):
        raise InputError(
            f"{file.name} has different tables on the sheets {abridged(list(likely))}. "
            "Choose one with --sheet."
        )
    skipped = [title for title in book.sheet_names if title not in likely]
    if skipped and not context.options.sheet:
        context.report.note_once(
            file.name, f"sheets not read: {abridged(skipped)}; --sheet chooses another"
        )
    return list(likely.values())


def _differ(tables: Iterable[Table]) -> bool:
    return len({tuple(map(str.casefold, table.titles)) for table in tables}) > 1


def _with_times_of_day(row: tuple[str, ...]) -> tuple[str, ...]:
    """A header of time cells arrives as moments of the day on which Excel's calendar begins."""
    found = [_TIME_CELL.fullmatch(cell) for cell in row]
    if sum(map(bool, found)) < _FEWEST_TIME_CELLS:
        return row
    return tuple(
        (time[1] or "24:00") if time else cell for cell, time in zip(row, found, strict=True)
    )


def _formats_percentages(file: NamedBytes) -> bool:
    """Excel's own formats 9 and 10 are percentages, and so is any with an unquoted `%`."""
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return False
        styles = archive.read("xl/styles.xml")
    own = re.findall(rb'formatCode="([^"]*)"', styles)
    return bool(re.search(rb'<xf [^>]*numFmtId="(9|10)"', styles)) or any(
        b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", code) for code in own
    )


def _sheets(name: str, titles: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return titles
    named = [title for title in titles if title.casefold() == wanted.casefold()]
    numbered = [title for number, title in enumerate(titles, 1) if str(number) == wanted]
    if not (named or numbered):
        raise InputError(f"{name} has no sheet {wanted!r}, only {abridged(titles, most=12)}.")
    return named or numbered


def _check_sheet_sizes(file: NamedBytes) -> None:
    """A sheet is loaded as a full rectangle, which one stray cell far away would make huge."""
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                xml = archive.read(part)
                far = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml)) or {b"Z"}
                letters = max(far, key=lambda letters: (len(letters), letters))
                columns = sum((c - 64) * 26**place for place, c in enumerate(reversed(letters)))
                last = xml.rfind(b"<row ", 0, max(xml.rfind(b"</c>"), 0))
                rows = re.match(rb'<row r="(\d+)', xml[last : last + 30])
                count = int(rows[1]) if rows else 0
                size_limits.check_shape(file.name, count, columns, size_limits.MAX_SHEET_CELLS)
