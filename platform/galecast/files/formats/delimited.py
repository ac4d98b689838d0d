"""Reads delimited text, whatever its separator, into a table of text cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from galecast.domain.arrays import IntArray
from galecast.domain.errors import InputError
from galecast.files import size_limits
from galecast.files.columns.table import Table
from galecast.files.context import ImportContext
from galecast.files.formats.header_rows import is_data
from galecast.files.formats.short_rows import check_short_rows, count_cells
from galecast.files.formats.table_bounds import HEAD_ROWS, TableStart, find_table_start, trim

_SEPARATORS = ",;\t|"
_HEAD_BYTES = 2 * size_limits.MAX_LINE_BYTES
_SPARE_COLUMNS = 2
_FEW_CELLS = 10_000_000


def read_delimited(
    name: str, data: bytes, context: ImportContext, *, aligned: bool = False
) -> Table:
    """`data` is UTF-8 with `\\n` line ends; `aligned` says that its tabs stand for spaces."""
    size_limits.check_line_length(name, data)
    head = data[:_HEAD_BYTES].decode(errors="ignore").split("\n")[:HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=([!-~\t])"?[,;]*', head[0], re.I)
    found = []
    for separator in declared[1] if declared else _SEPARATORS:
        if separator == "," or any(separator in line for line in head):
            size_limits.check_shape(name, 1, max(line.count(separator) for line in head) // 2)
            rows, ends = _split(head, separator)
            if top := find_table_start(rows, context):
                found.append((top, separator, ends[top.body - 1]))
    wide = [entry for entry in found if len(entry[0].titles) > 1]
    if not wide and not context.timeless and b"\t" not in data:
        spaced = find_table_start([line.split() for line in head], context)
        if spaced and spaced.score[0] and (tabbed := _spaces_to_tabs(data)) != data:
            return read_delimited(name, tabbed, context, aligned=True)
    if not found:
        raise InputError(f"{name} has no header. Put a line like time,farm,power above the values.")
    top, separator, skipped = max(
        wide or found, key=lambda entry: (entry[0].score, len(entry[0].titles))
    )
    start = sum(len(line.encode()) + 1 for line in head[:skipped])
    return _read_body(name, data[start:], skipped, top, separator, context, aligned)


def _read_body(
    name: str, body: bytes, skipped: int, top: TableStart, separator: str, context: ImportContext,
    aligned: bool,
) -> Table:  # fmt: skip
    width = len(top.titles)
    count = body.count(b"\n") + (not body.endswith(b"\n") and bool(body))
    # Every real cell takes a byte, whereas blank lines would take memory for nothing.
    most_cells = min(size_limits.MAX_CELLS, max(_FEW_CELLS, len(body)))
    size_limits.check_shape(name, count, width, most_cells)
    lines: IntArray = np.arange(skipped + 1, skipped + 1 + count, dtype=np.uint32)
    frame, ended = None, body.endswith(b"\n")
    if b' "' not in body[:_HEAD_BYTES].replace(b' "' + separator.encode(), b""):
        frame = _parse(body, separator, width)
    if frame is None or frame.height != count:
        body, lines = _requote(name, body, skipped, separator)
        frame = _parse(body, separator, width)
    if frame is None or frame.height != len(lines):
        raise InputError(f"{name} cannot be split into columns. Check its quotation marks.")
    titles = top.titles + [""] * _SPARE_COLUMNS
    columns = frame.get_columns()
    table = Table(name, titles, columns, lines, "line", top.facts, separator, top.preamble)
    table = trim(table, context)
    # A trailing separator in the header gives a blank title too, so overflow is judged by title.
    named = max((column + 1 for column, title in enumerate(table.titles) if title), default=0)
    for cells in table.cells[named:]:
        overflowing = (cells.str.strip_chars().str.len_bytes() > 0).arg_true()
        if len(overflowing):
            raise table.error(
                f"the line has more cells than the header's {named}. Put quotation marks around "
                f"values that contain {separator!r}.",
                overflowing[0],
            )
    if named > 1 and table.cells[named - 1].has_nulls():
        counts = count_cells(body, separator)
        if len(counts) == len(lines):
            headed = max(column + 1 for column, title in enumerate(top.titles) if title)
            lacking = headed - counts[np.searchsorted(lines, table.lines)]
            unfinished = not ended and table.lines[-1] == lines[-1]
            check_short_rows(table, lacking, context, aligned=aligned, unfinished=unfinished)
    return table


def _parse(body: bytes, separator: str, width: int) -> pl.DataFrame | None:
    schema = {f"column_{n}": pl.String for n in range(width + _SPARE_COLUMNS)}
    if not body:
        return pl.DataFrame(schema=schema)
    try:
        return pl.read_csv(
            separator.join(schema).encode() + b"\n" + body,
            separator=separator,
            schema=schema,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The cells of each row, and the number of lines read by the end of it."""
    rows, ends = [], [0]
    while ends[-1] < len(lines):
        # A header may hold line breaks, but a title's stray quotation mark must not swallow it.
        for reach, strict in ((20, True), (1, False)):
            window = (line + "\n" for line in islice(lines, ends[-1], ends[-1] + reach))
            reader = csv.reader(window, delimiter=separator, skipinitialspace=True, strict=strict)
            try:
                row = next(reader)
                break
            except csv.Error:
                row = []
        rows.append(row)
        ends.append(ends[-1] + reader.line_num)
    return rows, ends[1:]


def _requote(name: str, body: bytes, skipped: int, separator: str) -> tuple[bytes, IntArray]:
    """Rewrites text with loose quoting or line breaks in cells in the form that Polars reads."""
    exhausted = False

    def source() -> Iterator[str]:
        nonlocal exhausted
        for line in io.BytesIO(body):
            yield "\n" if line.startswith(b"# ") else line.decode()
        exhausted = True

    reader = csv.reader(source(), delimiter=separator, skipinitialspace=True)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    starts = [1]
    try:
        for row in reader:
            if exhausted:
                raise csv.Error
            if reader.line_num > starts[-1] and _swallows_a_row(row, separator):
                raise InputError(
                    f"{name}, line {skipped + starts[-1]}: a quotation mark opens a cell that runs "
                    f"over the rows up to line {skipped + reader.line_num}. Remove or double it."
                )
            writer.writerow(row)
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"{name}, line {skipped + starts[-1]}: a quotation mark is never closed, or a cell is "
            f"longer than {csv.field_size_limit():,} characters."
        ) from None
    return text.getvalue().encode(), np.array(starts[:-1], np.uint32) + skipped


def _swallows_a_row(row: list[str], separator: str) -> bool:
    """Whether a further line of some cell has times and numbers just where the row itself does."""
    for column, cell in enumerate(row):
        kinds = [is_data([own.strip()]) for own in row[:column]]
        for line in cell.split("\n")[1:]:
            cells = line.split(separator)
            alike = [is_data([own.strip()]) for own in cells[:column]] == kinds
            if alike and any(kinds) and len(cells) > column:
                return True
    return False


def _spaces_to_tabs(data: bytes) -> bytes:
    """Columns aligned with spaces; a date stays with the time of day that follows it."""
    lines = [line.strip() for line in data[:_HEAD_BYTES].split(b"\n")[:-1] if line.strip()]
    # Single spaces may lie within cells, unless the rows begin with numbers parted by them.
    crowded = lines and re.match(rb"\d+ \d+ ", lines[-1])
    if lines and not crowded and all(b"  " in line for line in lines):
        return re.sub(rb"(?<=\S)  +", b"\t", data)
    return re.sub(rb"(?<=[^\s#]) +(?=[^\s(\[])(?!(?<=[-/.]\d\d )\d\d?:\d\d)", b"\t", data)
