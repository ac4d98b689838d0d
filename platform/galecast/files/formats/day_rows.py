"""Unfolds tables that have a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from galecast.files.columns.table import Table
from galecast.files.context import ImportContext

_CLOCK = re.compile(r"\d\d?:\d\d(:00)?( ?- ?\d\d?:\d\d)?")
_NUMBERED = re.compile(r"(?:h[ebr]?|hour|h?ora|heure|stunde|s?p|period)?[ _]?(\d{1,3})", re.I)
_WITHIN_A_DAY = r"\d:\d\d|\d{9}|^\d{5}[.,]\d"
_PERIOD_COUNTS = (23, 24, 25, 46, 48, 50, 92, 96, 100)


def day_slots(table: Table, context: ImportContext) -> tuple[str, dict[int, str]] | None:
    """The role of the columns that are parts of a day, and their labels; None if there are none."""
    names = {c: h.name for c, h in enumerate(table.headers) if h.name not in context.capacity}
    role, slots = "time of day", {c: name for c, name in names.items() if _CLOCK.fullmatch(name)}
    if len(slots) < 2:
        numbers = {c: int(m[1]) for c, name in names.items() if (m := _NUMBERED.fullmatch(name))}
        count = len(numbers)
        counted = list(numbers.values()) in (list(range(24)), list(range(1, count + 1)))
        if count not in _PERIOD_COUNTS or not counted:
            return None
        role = "hour" if count <= 25 else "period"
        slots = {column: str(number) for column, number in numbers.items()}
    others = [column for column in range(len(table.titles)) if column not in slots]
    heads = (table.cells[column].head(1000).cast(pl.String) for column in others)
    hourly = any(table.headers[c].rank(r) is not None for c in others for r in ("hour", "period"))
    if hourly or any(
        head.str.replace("00:00(:00)?", "").str.contains(_WITHIN_A_DAY).any() for head in heads
    ):
        return None  # The rows are finer than days, so numbered columns are farms.
    return role, slots


def unfold_days(table: Table, context: ImportContext) -> Table:
    """The table with one row per value, or as it is if it has another layout."""
    found = day_slots(table, context)
    if found is None:
        return table
    role, slots = found
    others = [column for column in range(len(table.titles)) if column not in slots]
    first, *_, last = slots.values()
    from_midnight = re.fullmatch("0?0(:00){0,2}", first) and last.startswith("23")
    if from_midnight and context.kind == "power" and not context.options.label:
        # A day's output is that of its own hours, not of the last hour of the day before.
        role = "hour beginning" if role == "hour" else "start time"
        context.report.note_once(
            table.name,
            "the columns from 00 to 23 were taken as the starts of each day's intervals; if they "
            "are ends, give --label end",
        )
    row, slot = np.divmod(np.arange(len(table) * len(slots)), len(slots))
    values = pl.concat([table.cells[column].cast(pl.String) for column in slots])
    values = values.gather(slot * len(table) + row)
    unit = table.headers[next(iter(slots))].unit
    value = ("power" if context.kind == "power" else "wind_speed") + (
        f" [{unit.name}]" if unit else ""
    )
    context.report.note_once(table.name, f"each row was read as one day, in {len(slots)} parts")
    unfolded = replace(
        table,
        titles=[*(table.titles[column] for column in others), role, value],
        cells=[
            *(table.cells[column].gather(row) for column in others),
            pl.Series(list(slots.values())).gather(slot),
            values,
        ],
        lines=table.lines[row],
    )
    # The spare columns for the long autumn day are empty on all others.
    return unfolded.keep((values.str.strip_chars().fill_null("") != "").to_numpy())
