"""Finds the table among titles, comments, unit rows, blank rows and footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from galecast.domain.arrays import BoolArray
from galecast.files.columns.headers import parse_header, squeeze
from galecast.files.columns.table import Table
from galecast.files.columns.units import find_unit
from galecast.files.columns.vocabulary import TOTAL
from galecast.files.context import ImportContext
from galecast.files.formats.header_rows import (
    NUMBER,
    Cells,
    extent,
    is_data,
    join_header,
    lift_index_name,
)
from galecast.files.times.time_text import DATE, looks_like_time

HEAD_ROWS = 500
"""How far down the header is looked for."""

_FOOT_ROWS = 100
_RULE = r"^[-=_+|: ]{3,}$|^```\w*$"
_TRAILER = re.compile(r"end of |(ftr|eof|trailer)$", re.I)
_COMMENT = r"^\s*(#|//|% )"


@dataclass(frozen=True)
class TableStart:
    """Where a table begins among the first rows of a file, and what stands above it.

    `body` is the position of the first row under the header. `facts` and `preamble` are as in
    `Table`. `score` compares readings of one file, higher being likelier: whether the header names
    a time or a farm, then how many rows of data follow.
    """

    titles: list[str]
    body: int
    facts: dict[str, str]
    preamble: str
    score: tuple[bool, int]


def find_table_start(rows: Sequence[Cells], context: ImportContext) -> TableStart | None:
    """The header is the row that names a time or a farm and has the most data under it."""
    stripped = [[cell.strip() for cell in row] for row in rows]
    lift_index_name(stripped)
    rows = stripped
    filled = [at for at, row in enumerate(rows) if any(row)]
    data = {at for at in filled if is_data(rows[at])}
    named = [at for at in filled if _names_a_key(rows[at], context)]
    named = [at for at in named if at - 1 not in named or not any(map(find_unit, rows[at]))]
    if context.timeless:
        widest = max((extent(rows[at]) for at in named), default=0)
        named = [at for at in named if extent(rows[at]) == widest][:1]
        data = set(filled)
    texts = [at for at in filled if not any(map(looks_like_time, rows[at][:50]))]
    candidates = named or [at for at in texts if at not in data or at == filled[0]]
    runs = {}
    for at, following in zip(candidates, [*candidates[1:], len(rows)], strict=False):
        width = extent(rows[at])
        under = [rows[row] for row in range(at + 1, following) if row in data]
        runs[at] = sum(width / 2 <= len(row) and extent(row) <= 2 * width for row in under)
    if not runs:
        return None
    best = max(runs, key=lambda at: (runs[at], extent(rows[at]), at))
    # An earlier table as wide must not pass for a preamble: its rows would be lost unnoticed.
    peers = [at for at in named if runs[at] > 1 and extent(rows[at]) == extent(rows[best])]
    header = next(at for at in candidates if rows[at] == rows[best] or at in peers)
    titles, body = join_header(rows, header, context)
    preamble = "\n".join(", ".join(filter(None, row))[:300] for row in rows[:header])
    return TableStart(titles, body, _facts(rows[:header]), preamble, (bool(named), runs[best]))


def trim(table: Table, context: ImportContext) -> Table:
    """The table without blank rows, comments, repeated headers, footers and empty margins."""
    used = [
        column
        for column, cells in enumerate(table.cells)
        if table.titles[column] or (cells.str.strip_chars().str.len_bytes() > 0).any()
    ]
    titles, cells = [table.titles[c] for c in used], [table.cells[c] for c in used]
    table = replace(table, titles=titles, cells=cells)
    if not used:
        return table
    first = cells[0].fill_null("")
    suspect = first.str.contains(f"^\\s*$|{_RULE}|{_COMMENT}|^#?\\s*{pl.escape_regex(titles[0])}")
    rows = np.flatnonzero(suspect.to_numpy())
    keep = np.ones(len(table), bool)
    if len(rows):
        keep[rows] = ~_is_filler([column.gather(rows) for column in cells], titles, context)
    table = table.keep(keep)
    footer = _footer_length(table, context)
    if footer:
        text = ", ".join(filter(None, (cells[-footer] for cells in table.cells[:20])))
        start = f"{table.noun} {table.lines[-footer]} ({text[:40]!r})"
        context.report.notes.append(f"{table.name}: the footer from {start} was skipped")
    return table.keep(np.arange(len(table)) < len(table) - footer)


def _is_filler(columns: list[pl.Series], titles: list[str], context: ImportContext) -> BoolArray:
    texts = [column.fill_null("").str.strip_chars() for column in columns]
    blank = np.all([text.str.contains(f"^$|{_RULE}").to_numpy() for text in texts], axis=0)
    repeated = np.all(
        [
            pl.select(pl.lit(title).str.starts_with(pl.lit(text.str.strip_chars_start("# "))))
            .to_series()
            .to_numpy()
            & ((text != "").to_numpy() | (not title))
            for text, title in zip(texts, titles, strict=True)
        ],
        axis=0,
    )
    # "#3" and "#north" may be farms, and "#N/A" a time: they have values beside them.
    values = np.any([text.str.contains(r"^-?\d").to_numpy() for text in texts], axis=0)
    if context.timeless and len(texts) > 1:
        values |= np.all([(text != "").to_numpy() for text in texts], axis=0)
    marked = (texts[0].str.contains(_COMMENT) & ~texts[0].str.contains(r"^#\d+$")).to_numpy()
    comment = texts[0].str.contains(r"^(#+\s|//)").to_numpy() | (marked & ~values)
    return np.asarray(blank | repeated | comment)


def _footer_length(table: Table, context: ImportContext) -> int:
    def row(at: int) -> list[str]:
        return [(column[at] or "").strip() for column in table.cells[:200]]

    if len(table) < 2:
        return 0
    top = row(0)
    clocks = [column for column, cell in enumerate(top) if looks_like_time(cell)]
    clock = clocks[0] if clocks and not context.timeless else None
    footer = 0
    for at in range(len(table) - 1, max(0, len(table) - _FOOT_ROWS), -1):
        cells = row(at)
        filled = [cell for cell in cells if cell]
        apart = table.lines[at] > table.lines[at - 1] + 1
        prose = len(filled) == 1 and bool(
            re.search(r":|©|(\S+ ){5}|\brows?\b|^end\b", filled[0], re.I)
        )
        if clock is not None and _is_trailer(cells, top, clock):
            footer = len(table) - at
            continue
        if clock is not None and cells[clock][:1].isdigit() and not prose:
            break
        if clock is not None and looks_like_time(cells[clock]):
            break
        numbers = any(NUMBER.fullmatch(cell) for cell in cells)
        if clock is not None and numbers and DATE.search(cells[clock]) and not prose and all(cells):
            break
        sparse = len(filled) < sum(map(bool, top)) and not numbers
        wordy = not context.timeless and not numbers and not any(map(looks_like_time, cells))
        total = bool(filled) and bool(TOTAL.fullmatch(filled[0]))
        if total and context.timeless:
            # Somme is also a region, and then a farm's name stands beside it.
            names = [
                c for c, h in zip(cells, table.headers, strict=False) if h.rank("farm") is not None
            ]
            total = not names or not all(_is_name(name) for name in names)
        if total or wordy or (prose and len(top) > 1) or (apart and (sparse or clock is not None)):
            footer = len(table) - at
        elif clock is None and not sparse:
            break
    return footer


def _is_name(cell: str) -> bool:
    """Rather than a word for a total, or a count such as "3 farms"."""
    return bool(cell) and not TOTAL.fullmatch(cell) and not re.match(r"\d+( |$)", cell)


def _is_trailer(row: Cells, top: Cells, clock: int) -> bool:
    """Market operators tag each line, and close a file with a line of another tag and a count."""
    if looks_like_time(row[clock]) or extent(row) > 3:
        return False
    return any(map(_TRAILER.match, row[:2])) or (
        clock > 0 and row[0] in ("C", "T") and top[0] == "D"
    )


def _names_a_key(row: Cells, context: ImportContext) -> bool:
    """Whether a row could be the header: a time (or, in a farm list, a farm) and more columns."""
    cells = [cell.lstrip("#% ") for cell in row if cell]
    if not context.timeless and (len(cells) < 2 or any(map(DATE.match, cells[:3]))):
        return False
    roles = ["farm"] if context.timeless else ["time", "date", "start", "end", "day", "hour"]
    chosen = [
        squeeze(context.options.columns[role]) for role in roles if role in context.options.columns
    ]
    words = [cell for cell in cells if len(cell) < 80 and not cell[:1].isdigit()]
    if context.kind in ("weather", "forecasts") and all(
        any(parse_header(word).rank(role) is not None for word in words)
        for role in ("issue_time", "lead")
    ):
        return True
    return any(
        any(parse_header(word).rank(role) is not None for role in roles)
        or any(part in squeeze(word) for part in chosen)
        for word in words
    )


def _facts(rows: Sequence[Cells]) -> dict[str, str]:
    """Reads `key: value`, `key,value,key,value`, and a row of keys over a row of values."""
    facts: dict[str, str] = {}
    for at, row in enumerate(rows):
        cells = [cell.lstrip("#% ") for cell in row[: extent(row)]]
        below = rows[at + 1] if at + 1 < len(rows) else ()
        if len(cells) > 2 and not is_data(cells) and is_data(below):
            pairs = list(zip(cells, below, strict=False))
        else:
            pairs = [(k, v) for k, v in zip(cells[::2], cells[1::2], strict=False)]
            for cell in cells:
                stated = re.findall(r"([^:=]+?)\s*[:=]\s*(.+)", cell[:200])
                pairs += stated + re.findall(
                    r"(\w+) (?:are |is )?in (\S+?)[.)]?(?:\s|$)", cell[:200]
                )
        for key, value in pairs:
            facts.setdefault(squeeze(key), value.strip())
    return facts
