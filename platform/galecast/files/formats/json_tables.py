"""Finds the table in a JSON document."""

import json
import re
from collections.abc import Iterable
from typing import Any

import polars as pl

from galecast.domain.errors import InputError
from galecast.files import size_limits
from galecast.files.columns.headers import squeeze
from galecast.files.report import Report, abridged

_TIME = re.compile(r"\d{4}-\d\d-\d\d|\d{9,}$|\d\d?[./]\d\d?[./]\d{2}")
_INDEX = re.compile(r"\d+|\d{4}-\d\d-\d\d.*")


def read_json(name: str, text: bytes, report: Report) -> tuple[pl.DataFrame, dict[str, str]]:
    """Cells as text, and the plain values of any envelope around them."""
    size_limits.check_json_size(name, len(text))
    # Numbers stay text, so that they take the same path as in any other file.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    # No string spans lines, so a line that begins like a comment or a Markdown fence is one.
    source, documents, at = re.sub(r"(?m)^[ \t]*(//|```).*", "", text.decode()), [], 0
    try:
        while start := re.compile(r"\S").search(source, at):
            document, at = decoder.raw_decode(source, start.start())
            documents.append(document)
        root = documents[0] if len(documents) == 1 else documents
        unread: list[str] = []
        columns, facts = _columns(name, root, unread)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a table.") from None
    if unread:
        report.note_once(name, f"not read: {abridged([repr(key[:60]) for key in unread])}")
    try:
        cells = {
            title: pl.Series(
                [cell if isinstance(cell, str) else None for cell in column], dtype=pl.String
            )
            for title, column in columns.items()
        }
    except UnicodeError:
        raise InputError(f"{name} holds text that is not valid Unicode.") from None
    return pl.DataFrame(cells), facts


def _columns(
    name: str, node: Any, unread: list[str]
) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """The records or parallel arrays in a document, and the plain values around them.

    The keys of smaller tables beside them are added to `unread`.
    """
    if _is_records(node) and all(map(_holds_arrays, node)):
        return _stacked(name, node, unread), {}
    if _is_records(node):
        records = [record for item in node for record in _unnest(_flatten(item))]
        titles = dict.fromkeys(title for record in records for title in record)
        size_limits.check_shape(name, len(records), len(titles), size_limits.MAX_SHEET_CELLS)
        return {title: [record.get(title) for record in records] for title in titles}, {}
    if isinstance(node, list) and node and all(isinstance(item, list) for item in node):
        if any(len(item) != len(node[0]) for item in node):
            raise InputError(f"{name}: the rows differ in length.")
        return {str(title): cells for title, *cells in zip(*node, strict=True)}, {}
    if not isinstance(node, dict):
        raise InputError(f'{name} holds no records. Write it like [{{"time": ..., "farm": ...}}].')
    columns, inner = _inside(name, node, unread)
    return columns, _facts(node) | inner


def _inside(
    name: str, node: dict[str, Any], unread: list[str]
) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """`_columns` of an object, with only the plain values that lie deeper within it."""
    arrays = {key: value for key, value in node.items() if isinstance(value, list) and value}
    plain = {key: cells for key, cells in arrays.items() if not isinstance(cells[0], dict | list)}
    nested = {key: value for key, value in node.items() if isinstance(value, dict | list)}
    units, inner = node.get("units"), dict[str, str]()
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        columns = _columns(name, [node["columns"], *node["data"]], unread)[0]
        if _is_timed((index := plain.get("index", []))[:1]) and len(index) == len(node["data"]):
            columns = {"time": index} | columns
    elif len(plain) > 1 and len(set(map(len, plain.values()))) == 1:
        columns = plain
    elif not nested:
        columns = _columns(name, [node], unread)[0]
    elif groups := _groups(node):
        unread += [key for key in nested if key not in groups and _size(nested[key])]
        columns = _stacked(name, list(groups.values()), unread)
    elif len(nested) == len(node) and (records := _keyed_records(nested)):
        columns = _columns(name, records, unread)[0]
    else:
        key = max(nested, key=lambda key: _size(nested[key]))
        if key in plain and len(plain) > 1:
            lengths = abridged([f"{title[:60]!r} has {len(plain[title])}" for title in plain])
            raise InputError(f"{name}: the arrays differ in length: {lengths}.")
        unread += [other for other in nested if other != key and _size(nested[other])]
        columns, inner = _columns(name, nested[key], unread)
        units = node.get(f"{key}_units") or units
    if isinstance(units, dict):
        columns = {f"{t} ({units[t]})" if t in units else t: c for t, c in columns.items()}
    return columns, inner


def _facts(node: dict[str, Any]) -> dict[str, str]:
    """An envelope's own plain values, and those of parts such as `meta` that hold no table."""
    parts = [
        part
        for key, part in node.items()
        if isinstance(part, dict)
        and not key.endswith("units")
        and not _size(part)
        and not any(map(_INDEX.fullmatch, [key, *part]))
    ]
    pairs = (pair for part in [*parts, node] for pair in part.items())
    return {squeeze(key): value for key, value in pairs if isinstance(value, str)}


def _groups(node: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By key, the tables of one kind that stand side by side: a farm's each, or a time's.

    Each is a document that holds its key as a plain value. A lone table is no group.
    """
    titles, timed = dict[str, set[str]](), set[str]()
    for key, part in node.items():
        if _is_records(part):
            titles[key] = {title for record in part for title in record}
            timed |= {key} if _is_timed(_flatten(part[0]).values()) else set()
        elif isinstance(part, dict) and _holds_arrays(part) and f"{key}_units" not in node:
            titles[key] = set(part)
            timed.add(key)
    if len(titles) < 2:
        return {}
    largest, groups = max(titles, key=lambda key: _size(node[key])), {}
    for key, own in titles.items():
        within = own <= titles[largest] or own >= titles[largest]
        if own == titles[largest] or (within and {key, largest} <= timed):
            label = {"farm": key}
            if _TIME.match(key) and key not in timed:
                label = {"time" if key.isdigit() or ":" in key else "date": key}
            elif _TIME.match(key) and not key.isdigit():
                label = {}
            groups[key] = label | (node[key] if isinstance(node[key], dict) else {"": node[key]})
    return groups if len(groups) > 1 else {}


def _is_timed(cells: Iterable[Any]) -> bool:
    return any(isinstance(cell, str) and _TIME.match(cell) for cell in cells)


def _holds_arrays(document: dict[str, Any]) -> bool:
    """Whether an item of a list is no record but a table of its own, in parallel arrays."""
    for part in (document, *(value for value in document.values() if isinstance(value, dict))):
        arrays = [value for value in part.values() if isinstance(value, list) and value]
        plain = [cells for cells in arrays if not isinstance(cells[0], dict | list)]
        timed = _is_timed(cells[0] for cells in plain)
        if timed and len(plain) > 1 and len(set(map(len, plain))) == 1:
            return True
    return False


def _stacked(name: str, documents: list[dict[str, Any]], unread: list[str]) -> dict[str, list[Any]]:
    """One table from a document for each place, whose plain values become columns."""
    parts = []
    for number, document in enumerate(documents):
        columns = _columns(name, document, unread)[0]
        count = len(next(iter(columns.values())))
        shared = {key: value for key, value in document.items() if isinstance(value, str)}
        if "location_id" in documents[-1]:
            shared.setdefault("location_id", str(number))  # Open-Meteo leaves out the first.
        parts.append((count, {key: [value] * count for key, value in shared.items()} | columns))
    titles = dict.fromkeys(title for _, part in parts for title in part)
    rows = sum(count for count, _ in parts)
    size_limits.check_shape(name, rows, len(titles), size_limits.MAX_SHEET_CELLS)
    return {
        title: [cell for count, part in parts for cell in part.get(title, [None] * count)]
        for title in titles
    }


def _is_records(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, dict) for item in node)


def _unnest(record: dict[str, Any]) -> list[dict[str, Any]]:
    """A record that holds one list of records, such as a farm's readings, gives a row for each."""
    lists = [key for key, value in record.items() if _is_records(value)]
    if len(lists) != 1:
        return [record]
    shared = {key: value for key, value in record.items() if key != lists[0]}
    return [shared | _flatten(inner) for inner in record[lists[0]]]


def _keyed_records(node: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of an object whose keys are data: times, or the row labels of pandas."""
    parts = list(node.values())
    if not all(isinstance(part, dict) and part for part in parts):
        return []
    rows = node
    if all(_INDEX.fullmatch(key) for part in parts for key in part):
        rows = {}
        for title, part in node.items():
            for key, cell in part.items():
                rows.setdefault(key, {})[title] = cell
    elif not all(map(_INDEX.fullmatch, node)):
        return []
    return [({"time": key} if len(key) > 8 else {}) | row for key, row in rows.items()]


def _size(node: Any) -> int:
    if isinstance(node, dict):
        return max(map(_size, node.values()), default=0)
    return len(node) if isinstance(node, list) else 0


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            for inner, cell in _flatten(value).items():
                flat[f"{key} {inner}" if inner in flat or inner in record else inner] = cell
        else:
            flat[key] = value
    return flat
