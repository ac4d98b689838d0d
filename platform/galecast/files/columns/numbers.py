"""Parses numbers: decimal commas, thousands marks, units in cells and missing-value markers."""

import re

import numpy as np
import polars as pl

from galecast.domain.arrays import FloatArray
from galecast.files.columns.table import Table, blocks, distinct
from galecast.files.columns.units import Unit, find_unit
from galecast.files.context import ImportContext

DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}

_MARKERS = (
    r"(?i)^\s*(|[-–—−.?*_/]+|n[./]?[ade]\.?|-?nan|nat|nil|null|none|<na>|\\n|missing|mm?|x"
    r"|k\. ?a\.|n/?v|no data|not available"
    r"|#(n/a|n/d|nv|na|n/b|div/0!|value!|valeur!|wert!|ref!|num!|null!))\s*$"
)
_SENTINELS = (-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
_FILL_VALUES_FROM = 1e20
_SAMPLE = 1000


def _pattern(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{group}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    return rf"^[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(texts: pl.Series, context: ImportContext) -> pl.Series:
    """Which cells are blank, or a marker such as `n/a` or one given with --missing."""
    return texts.str.contains(_MARKERS) | texts.str.strip_chars().is_in(_own_markers(context))


def is_numeric(cells: pl.Series, context: ImportContext) -> bool:
    """Whether a column holds numbers rather than words, forgiving stray words."""
    if cells.dtype.is_numeric() or cells.dtype == pl.Null:
        return True
    texts = cells.drop_nulls().cast(pl.String)
    texts = texts.gather_every(max(1, len(texts) // _SAMPLE))
    texts = texts.filter(~is_missing(texts, context))
    numbers = texts.str.contains(r"^\W{0,3}\d") & ~texts.str.contains(r"\d:\d|\d[-/]\d+[-/]\d")
    return bool(numbers.sum() >= len(texts) / 5)


def parse_numbers(
    table: Table, column: int, context: ImportContext
) -> tuple[FloatArray, Unit | None]:
    """Float64 values, NaN where missing, and the unit that the cells themselves carry."""
    values: FloatArray
    cells, unit = table.cells[column], None
    if cells.dtype.is_temporal() or cells.dtype == pl.Boolean:
        raise table.error(f"{table.quoted([column])} does not hold numbers.")
    if cells.dtype.is_numeric():
        values = np.empty(len(cells))
        for block in blocks(len(cells)):
            values[block] = cells[block].cast(pl.Float64).to_numpy()
    elif (plain := _plain(cells.cast(pl.String), context)) is not None:
        values = plain
    else:
        values, unit = _dialect(table, column, context)
    own = (
        pl.Series(_own_markers(context), dtype=pl.String)
        .cast(pl.Float64, strict=False)
        .drop_nulls()
    )
    odd = np.flatnonzero((values <= max(_SENTINELS)) | (values >= _FILL_VALUES_FROM))
    if len(odd) or len(own):
        table.refuse(np.isinf(values), column, "is not a finite number.")
        marked = np.isin(values[odd].round(2), _SENTINELS) | (abs(values[odd]) >= _FILL_VALUES_FROM)
        declared = np.isin(values, own.to_numpy())
        if declared.any():
            context.report.note_once(
                table.name, f"--missing blanked numbers in {table.quoted([column])}"
            )
        values = np.where(declared, np.nan, values)
        values[odd[marked]] = np.nan
    return values, unit


def missing_option(marker: str, context: ImportContext) -> str:
    """The --missing option that adds `marker` to those already given."""
    markers = ",".join([*_own_markers(context), marker])
    return (
        f"--missing {markers}" if re.fullmatch(r"[\w.,-]+", markers) else f'--missing "{markers}"'
    )


def _own_markers(context: ImportContext) -> list[str]:
    return [marker.strip() for marker in (context.options.missing or "").split(",") if marker]


def _plain(texts: pl.Series, context: ImportContext) -> FloatArray | None:
    """The values if they are plainly written with a decimal point, which is the quick case."""
    if DECIMAL_MARKS.get(context.options.decimal or "") == ",":
        return None
    if _marks_in(texts.head(_SAMPLE)) != {"."} and texts.str.contains(".", literal=True).any():
        return None
    values = texts.cast(pl.Float64, strict=False)
    unread = texts.filter(values.is_null()).drop_nulls().unique()
    return values.to_numpy() if is_missing(unread, context).all() else None


def _marks_in(texts: pl.Series) -> set[str]:
    """The decimal marks for which some cell can be read in no other way."""
    point, comma = (texts.str.contains(pattern) for pattern in _WRITTEN_WITH.values())
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def _dialect(table: Table, column: int, context: ImportContext) -> tuple[FloatArray, Unit | None]:
    texts, codes = distinct(table.cells[column])
    missing = is_missing(texts, context).to_numpy()
    texts = texts.str.normalize("NFKC")
    suffixes = texts.str.extract(r"\d\s*([%°\p{L}][\p{L}/]*)$").fill_null("")
    units = {suffix: find_unit(suffix) for suffix in suffixes.unique()}
    found = {unit for unit in units.values() if unit}
    if len(found) > 1:
        names = " and ".join(sorted(unit.name for unit in found))
        raise table.error(f"{table.quoted([column])} mixes {names}. Write it in one unit.")
    for suffix in filter(units.get, units):
        texts = texts.str.strip_suffix(suffix).str.strip_chars()
    texts = (
        texts.str.replace(r"^(?:'?[−–-]|\()\s*([^()]*)\)?$", "-${1}")
        .str.replace(r"^([\d.,]+)-$", "-${1}")
        .str.replace_all(r"[\s'’](\d{3})", "${1}")
    )
    fits = {mark: texts.str.contains(form).to_numpy() for mark, form in _WRITTEN_WITH.items()}
    if (wordy := ~(fits["."] | fits[","] | missing)[codes]).any():
        cell = str(table.cells[column][int(wordy.argmax())]).strip()
        usable = re.fullmatch(r'[^,"$`\\\n]{1,40}', cell)
        advice = f"give {missing_option(cell, context)}" if usable else "make it blank"
        table.refuse(wordy, column, f"is not a number. If it stands for a missing value, {advice}.")
    either = fits["."] & fits[","] & texts.str.contains("[.,]").to_numpy()
    mark = DECIMAL_MARKS.get(context.options.decimal or "")
    if mark and table.separator:
        cause = f"is not a number with the decimal mark {mark!r} that --decimal gives."
        table.refuse(~(fits[mark] | missing)[codes], column, cause)
    if not mark and either.any():
        mark = _decide(table, texts, texts.filter(either))
        if not mark:
            cause = "may have a decimal or a thousands mark. Give --decimal point or comma."
            if not table.separator:
                cause += " If the cell is stored as a number, however it is shown, that is point."
            table.refuse(either[codes], column, cause)
    comma = fits[","] & (~fits["."] | (mark == ","))
    if not table.separator and "." in _marks_in(texts) and not texts.str.contains(r"\..*,").any():
        # A workbook's or JSON's true numbers arrive with a point, whatever the user's locale.
        comma &= ~(either & texts.str.contains(".", literal=True).to_numpy())
    with_point = texts.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    plain = with_point.zip_with(pl.Series(comma), texts.str.replace_all(",", "", literal=True))
    values = np.where(missing, np.nan, plain.cast(pl.Float64, strict=False).to_numpy())
    return values[codes], next(iter(found), None)


def _decide(table: Table, texts: pl.Series, doubtful: pl.Series) -> str | None:
    """The mark of cells like 1.234: from their column, else the table, else the separator."""
    dotted = doubtful.str.contains(".", literal=True)
    marks = _marks_in(texts)
    if not marks and dotted.all() and table.separator in (",", None):
        return "."
    if not marks:
        others = [cells.head(_SAMPLE) for cells in table.cells[:200] if cells.dtype == pl.String]
        marks = _marks_in(pl.concat([texts.clear(), *others]).str.strip_chars())
    if marks == {","} and dotted.any() and not table.separator:
        # A workbook's true numbers arrive with a point, whatever its text cells use.
        return "," if texts.str.contains(r"\..*,").any() else None
    if marks:
        return marks.pop() if len(marks) == 1 else None
    if dotted.n_unique() > 1:
        return None
    written, other = (".", ",") if dotted.all() else (",", ".")
    usual = "," if table.separator == ";" else "."
    # The separator suggests one reading and the cells' look may suggest the other.
    if _looks_grouped(texts, doubtful):
        return None if written == usual else other
    return written if written == usual else None


def _looks_grouped(texts: pl.Series, doubtful: pl.Series) -> bool:
    """Whether marks appear just from 1,000 up. Decimals would be padded on all cells or on none."""
    hundreds, thousands = (texts.str.contains(rf"^-?[1-9]\d{{{n}}}$").any() for n in ("2", "3,"))
    padded = doubtful.str.ends_with("0").any() or len(doubtful) >= 50
    return hundreds and not thousands and padded
