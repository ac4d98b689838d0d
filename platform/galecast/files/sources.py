"""Turns the sources of an import into tables, one at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import polars as pl

from galecast.domain.errors import InputError
from galecast.files.columns.table import Table
from galecast.files.context import ImportContext
from galecast.files.formats.archives import Diversion, unpack
from galecast.files.formats.detect import from_frame, read_tables
from galecast.files.formats.side_tables import has_side_name, is_side_table
from galecast.files.grids import netcdf
from galecast.files.grids.grib import GribWeather
from galecast.files.grids.grib_messages import is_grib
from galecast.files.report import abridged
from galecast.files.request import NamedBytes

Source: TypeAlias = Path | str | NamedBytes | pl.DataFrame
"""A file, a folder, `-` for standard input, a file's content, or a data frame."""

_HEAD = 2**16


def all_tables(sources: Sequence[Source], context: ImportContext) -> Iterator[Table]:
    """Every table of data in the sources, so that only one file's text is ever in memory."""
    grib = GribWeather(context)
    for source in sources:
        if isinstance(source, pl.DataFrame):
            yield from_frame("the data frame", source)
        else:
            yield from _tables_in(source, grib, context)
    yield from grib.tables()


def _tables_in(
    source: Path | str | NamedBytes, grib: GribWeather, context: ImportContext
) -> Iterator[Table]:
    """Tables that only describe the data are skipped, unless the source holds nothing else."""
    own_name = source.name if isinstance(source, NamedBytes) else str(Path(source))
    aside: list[NamedBytes] = []
    found, grib_files = False, len(grib.files)
    for file in unpack(source, context.report, Diversion(is_grib, grib.add)):
        member = file.name not in (own_name, "standard input")
        try:
            tables = _read(file, context)
        except InputError:
            if not (member and has_side_name(file.name)) or _begins_as_data(file, context):
                raise
            tables = []
        if member and all(is_side_table(table, context) for table in tables):
            aside.append(file)
        else:
            found = True
            yield from tables
    if not found and len(grib.files) == grib_files:
        for file in aside:
            yield from _read(file, context)
    elif aside:
        names = abridged([file.name.removeprefix(f"{own_name}/") for file in aside])
        context.report.notes.append(
            f"{own_name}: skipped as metadata, with no {context.kind} data: {names}"
        )


def _begins_as_data(file: NamedBytes, context: ImportContext) -> bool:
    """Whether a file that cannot be read as a whole has a header and a first row of data."""
    head = NamedBytes(file.name, b"".join(file.data[:_HEAD].splitlines(keepends=True)[:2]))
    try:
        return not all(is_side_table(table, context) for table in read_tables(head, context))
    except InputError:
        return False


def _read(file: NamedBytes, context: ImportContext) -> list[Table]:
    if not netcdf.is_netcdf(file.data):
        return read_tables(file, context)
    if context.kind not in ("weather", "wind"):
        raise InputError(f"{file.name} is NetCDF, which is read as weather, wind or fields.")
    return netcdf.grid_tables(file, context)
