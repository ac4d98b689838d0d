"""A table found in a source, whatever its format."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from galecast.domain.arrays import BoolArray, IntArray
from galecast.domain.errors import InputError
from galecast.files.columns.headers import Header, parse_header
from galecast.files.report import abridged

_BLOCK = 2**18


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are known by position, since headers may be blank or repeated.

    `lines` numbers each row as the user's editor does, and `noun` is what such a number counts.
    `facts` are the `key: value` statements above the header, keys squeezed, and `preamble` is all
    the text there. `separator` is set for delimited text only. `has_percent_cells` says that a
    workbook shows some fractions as percentages.
    """

    name: str
    titles: list[str]
    cells: list[pl.Series]
    lines: IntArray
    noun: str = "row"
    facts: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    preamble: str = ""
    has_percent_cells: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def headers(self) -> list[Header]:
        """Each title, taken apart."""
        return [parse_header(title) for title in self.titles]

    def keep(self, rows: BoolArray) -> "Table":
        """The table with only the rows marked True."""
        if rows.all():
            return self
        mask = pl.Series(rows)
        return replace(self, cells=[c.filter(mask) for c in self.cells], lines=self.lines[rows])

    def quoted(self, columns: list[int] | None = None) -> str:
        """Headers for a message: those of `columns`, or all."""
        titles = self.titles if columns is None else [self.titles[column] for column in columns]
        return abridged([repr(title[:60]) for title in titles], most=12)

    def origin(self, row: int) -> str:
        """Where the row at a position came from, such as "power.csv, line 12"."""
        return f"{self.name}, {self.noun} {self.lines[row]}"

    def error(self, cause: str, row: int | None = None) -> InputError:
        """A refusal that names the file and, given the position of a `row`, its line."""
        return InputError(f"{self.name if row is None else self.origin(row)}: {cause}")

    def refuse(self, faulty: BoolArray, column: int, cause: str) -> None:
        """Raise for the first faulty row, if any. `cause` continues "'cell' in 'header' ..."."""
        if faulty.any():
            raise InputError(self.fault(faulty, column, cause))

    def fault(self, faulty: BoolArray, column: int, cause: str) -> str:
        """The message with which `refuse` raises."""
        row = int(faulty.argmax())
        cell = self.cells[column].slice(row, 1).cast(pl.String, strict=False)[0]
        shown = repr(cell[:60]) if cell else "the blank"
        return f"{self.origin(row)}: {shown} in {self.quoted([column])} {cause}"


def blocks(count: int) -> Iterator[slice]:
    """Stretches of rows small enough that work on them stays in the processor's cache."""
    return (slice(first, first + _BLOCK) for first in range(0, count, _BLOCK))


def distinct(cells: pl.Series) -> tuple[pl.Series, IntArray]:
    """A column's distinct cells as trimmed text, blanks as "", and each row's position among them.

    Times and names repeat many times over, so each is parsed only once.
    """
    if cells.dtype.is_float():
        whole = cells.cast(pl.Int64, strict=False)
        cells = whole if (whole == cells.fill_nan(None)).all() else cells.fill_nan(None)
    if not isinstance(cells.dtype, pl.Enum | pl.Categorical):
        cells = cells.cast(pl.String).cast(pl.Categorical(pl.Categories.random()))
    present = cells.unique()
    codes, used = cells.to_physical(), present.to_physical()
    if used.has_nulls():
        blank = cast(int, used.max() or 0) + 1
        codes, used = (series.cast(pl.UInt32).fill_null(blank) for series in (codes, used))
    used, texts = used.sort(), present.cast(pl.String).gather(used.arg_sort())
    positions = codes.to_numpy()
    if len(used) and used[-1] >= len(used):
        positions = np.searchsorted(used.to_numpy(), positions)
    return texts.fill_null("").str.strip_chars(), positions
