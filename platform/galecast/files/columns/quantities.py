"""Reads a column of numbers together with its unit."""

import re
from typing import NamedTuple

from galecast.domain.arrays import FloatArray
from galecast.domain.errors import InputError
from galecast.files.columns.numbers import parse_numbers
from galecast.files.columns.preamble import unit_above
from galecast.files.columns.table import Table
from galecast.files.columns.units import OUTPUT, UNITS, Quantity, Unit, find_unit
from galecast.files.columns.vocabulary import IMPLIED_UNITS
from galecast.files.context import ImportContext

_OF_THE_AIR: tuple[Quantity, ...] = ("speed", "angle", "temperature", "pressure")
_FULL = 1.2


class Measure(NamedTuple):
    """Values converted to the base unit of their quantity, and the unit they were written in."""

    values: FloatArray
    unit: Unit
    assumed: bool


def given_unit(context: ImportContext, quantities: tuple[Quantity, ...]) -> Unit | None:
    """The unit of --unit that measures one of `quantities`.

    Wind and weather hold several quantities, and take a unit for each, as in `km/h,F`.
    """
    text = context.options.unit
    if text is None:
        return None
    allowed, parts = quantities, [text]
    if context.kind in ("wind", "weather"):
        allowed, parts = _OF_THE_AIR, re.split("[,;]", text)
    units = [unit for unit in map(find_unit, parts) if unit and unit.quantity in allowed]
    if len(units) < len(parts):
        choices = ", ".join(name for name, unit in UNITS.items() if unit.quantity in allowed)
        raise InputError(f"--unit {text} does not suit {context.kind}. Use one of {choices}.")
    fitting = [unit for unit in units if unit.quantity in quantities]
    if len(fitting) > 1:
        raise InputError(f"--unit {text} gives two units of {fitting[0].quantity}.")
    return fitting[0] if fitting else None


def unit_option(unit: Unit, context: ImportContext) -> str:
    """The --unit option that states `unit` and keeps those given for other quantities."""
    given = map(find_unit, re.split("[,;]", context.options.unit or ""))
    units = [*(other for other in given if other and other.quantity != unit.quantity), unit]
    return "--unit " + ",".join(re.sub("[° ]", "", each.name) for each in units)


def read_measure(
    table: Table, column: int, context: ImportContext, default: str,
    quantities: tuple[Quantity, ...] = (), *, given: Unit | None = None, beside: Unit | None = None,
) -> Measure:  # fmt: skip
    """The unit is `given`, else in the cells, the header or `beside` them, or above the table.

    Failing those, it is the one that the header implies, else `default`.
    """
    values, in_cells = parse_numbers(table, column, context)
    quantities = quantities or (UNITS[default].quantity,)
    above = find_unit(table.facts.get("unit") or table.facts.get("units") or "")
    above = above if above and above.quantity in quantities else None
    header = table.headers[column]
    # A header that the vocabulary lacks keeps its short unit among its remarks.
    remarked = (unit for unit in map(find_unit, header.remarks) if unit)
    own = header.unit or next(
        (u for u in remarked if u.quantity in quantities and u.quantity in _OF_THE_AIR), None
    )
    stated = in_cells or own or beside or above
    stated = stated or unit_above(table.preamble, header.text, quantities)
    fractions = table.has_percent_cells and not (in_cells or given or (abs(values) > _FULL).any())
    if fractions and stated == UNITS["percent"]:
        stated = UNITS["pu"]
        context.report.note_once(
            table.name,
            f"{table.quoted([column])} was read as cells formatted as percentages, where 0.5 "
            "shows as 50 %; if 0.5 means 0.5 %, give --unit percent",
        )
    implied = UNITS[IMPLIED_UNITS.get(header.key, default)]
    unit = given or stated or (implied if implied.quantity in quantities else UNITS[default])
    if unit.quantity not in quantities:
        raise table.error(
            f"{table.quoted([column])} is in {unit.name}, which does not measure {quantities[0]}. "
            "Choose another column with --column."
        )
    if given and stated and given != stated:
        context.report.warnings.append(
            f"{table.name} says {stated.name}, but --unit {given.name} was used"
        )
    source = "--unit" if given else "stated in the file" if stated else "assumed"
    if given or stated or unit.quantity in (*OUTPUT, "speed"):
        context.report.units.append(f"{unit.name} ({source})")
    return Measure(convert(values, unit), unit, source == "assumed")


def convert(values: FloatArray, unit: Unit) -> FloatArray:
    """Values written in `unit`, in the base unit of its quantity (MW, m/s, °C and so on)."""
    if (unit.times, unit.over, unit.plus) == (1, 1, 0):
        return values
    return values * unit.times / unit.over + unit.plus
