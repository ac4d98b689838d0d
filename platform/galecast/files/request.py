"""What an import is asked to read, and what it may know about the store."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from galecast.domain.fleet import Fleet
from galecast.domain.grid import Clock

Kind: TypeAlias = Literal["farms", "power", "weather", "wind", "availability", "fields"]


class NamedBytes(NamedTuple):
    """A file's content, with the name that messages call it by."""

    name: str
    data: bytes


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a file leaves open. `OPTION_HELP` describes each field."""

    timezone: str | None = None
    unit: str | None = None
    label: Literal["start", "end"] | None = None
    farm: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    add_farms: bool = False
    step: str | None = None
    date_order: str | None = None
    day_one: str | None = None
    decimal: str | None = None
    missing: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: str | None = None


OPTION_HELP = {
    "timezone": "Zone of times that state none, such as Europe/Paris, UTC or +10:00.",
    "unit": "Unit of the values: W, kW, MW, GW, kWh, MWh, pu, percent; m/s, km/h, knots, mph.",
    "label": "Whether a time marks the start or the end (the default) of its interval.",
    "farm": "The farm that the file is about, or the one to pick; {file} is the file's name.",
    "columns": "ROLE=HEADER: the column that plays a role. Any unique part of the header will do.",
    "add_farms": "Add farms that are not in the farm list.",
    "step": "The interval that each value covers, such as 10min, if the times do not show it.",
    "date_order": "Order of dates like 01/02/03: dmy, mdy or ymd.",
    "day_one": "The date of day 1, for files that number their days.",
    "decimal": "The decimal mark: point or comma.",
    "missing": "Further markers of a missing value, separated by commas.",
    "encoding": "The text encoding, such as cp1250.",
    "sheet": "The workbook sheet to read, by name or number.",
    "where": "Read only the rows where HEADER=VALUE; separate several with semicolons.",
}


@dataclass(frozen=True)
class StoreView:
    """The store before the import.

    Capacities are NaN where unknown. `listed` says whether a farm list has been imported, and
    `clock` is None until the first measurements.
    """

    fleet: Fleet = field(default_factory=lambda: Fleet.of(()))
    listed: bool = False
    clock: Clock | None = None
    default_timezone: str | None = None
