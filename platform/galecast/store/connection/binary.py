"""PostgreSQL's binary COPY format, read and written with NumPy rather than value by value."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray


class Packed(NamedTuple):
    """Arrays (rows, n) for a `bytea` column, little-endian: PostgreSQL moves them in one piece."""

    values: NDArray[Any]


Column: TypeAlias = NDArray[Any] | Packed | Sequence[str]
Batch: TypeAlias = dict[str, NDArray[Any]]

_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_TRAILER = b"\xff\xff"
_OIDS = {"i2": 21, "i4": 23, "i8": 20, "f4": 700, "f8": 701}
_YEAR_2000 = 946_684_800
# A piece fits in a socket's buffer, so the server stores it while the next one is encoded.
_PIECE = 2**17
# A long row is cut up too, since the watchdog takes each piece that is sent as a sign of life.
_LARGEST_PIECE = 2**20


def timestamps(seconds: NDArray[Any]) -> NDArray[np.int64]:
    """Times as a `timestamptz` column takes them."""
    return (seconds.astype(np.int64) - _YEAR_2000) * 1_000_000


def encode(batches: Iterable[Mapping[str, Column]]) -> Iterator[bytes]:
    """The body of a binary COPY, in pieces that are never empty.

    A batch maps columns to text, (rows,) or (rows, n) arrays.
    """
    yield _HEADER
    for batch in batches:
        arrays = [one.values if isinstance(one, Packed) else one for one in batch.values()]
        size = sum(getattr(array, "nbytes", 0) for array in arrays)
        count = len(arrays[0])
        rows = max(1, count * _PIECE // max(size, _PIECE))
        for begin in range(0, count, rows):
            piece = _encode([_rows(one, slice(begin, begin + rows)) for one in batch.values()])
            for at in range(0, len(piece), _LARGEST_PIECE):
                yield piece[at : at + _LARGEST_PIECE]
    yield _TRAILER


def _rows(column: Column, rows: slice) -> Column:
    return Packed(column.values[rows]) if isinstance(column, Packed) else column[rows]


def _encode(columns: list[Column]) -> bytes:
    fields = [_field(column) for column in columns]
    count = np.full(len(fields[0]), len(fields), ">i2")[:, None].view(np.uint8)
    matrices = [field for field in fields if isinstance(field, np.ndarray)]
    if len(matrices) == len(fields):
        return np.hstack([count, *matrices]).tobytes()
    return b"".join(bytes(part) for row in zip(count, *fields, strict=True) for part in row)


def _field(column: Column) -> NDArray[np.uint8] | list[bytes]:
    if isinstance(column, np.ndarray):
        return _numbers(column)
    if not isinstance(column, Packed):
        return [struct.pack(">i", len(text)) + text for text in map(str.encode, column)]
    values = column.values
    field = np.empty(len(values), _packed_layout(values.dtype.str[1:], values.shape[1]))
    field["size"], field["value"] = field.itemsize - 4, values
    return field[:, None].view(np.uint8)


def _packed_layout(kind: str, length: int) -> np.dtype[Any]:
    return np.dtype([("size", ">i4"), ("value", "<" + kind, (length,))])


def _numbers(values: NDArray[Any]) -> NDArray[np.uint8]:
    kind = values.dtype.str[1:]
    field = np.empty(len(values), _layout(kind, None if values.ndim == 1 else values.shape[1]))
    field["size"] = field.itemsize - 4
    if values.ndim == 2:
        field["header"] = (1, 0, _OIDS[kind], values.shape[1], 1)
        field["items"]["size"] = values.itemsize
        field["items"]["value"] = values
    else:
        field["value"] = values
    return field[:, None].view(np.uint8)


def _layout(kind: str, length: int | None) -> np.dtype[Any]:
    scalar = np.dtype([("size", ">i4"), ("value", ">" + kind)])
    if length is None:
        return scalar
    return np.dtype([("size", ">i4"), ("header", ">i4", (5,)), ("items", scalar, (length,))])


def decode(messages: list[bytes], kinds: Mapping[str, str]) -> Iterator[Batch]:
    """Rows of equal shape, batch by batch and in no order, from one COPY message per row.

    `kinds` gives each column's type, such as `i4`, `f8[]` or `f4 packed`. Nulls and empty arrays
    are not read.
    """
    messages[0] = messages[0][len(_HEADER) :]
    by_size: defaultdict[int, list[bytes]] = defaultdict(list)
    for message in messages[:-1]:
        by_size[len(message)].append(message)
    messages.clear()
    while by_size:
        size, group = by_size.popitem()
        rest = np.frombuffer(b"".join(group), np.uint8).reshape(-1, size)
        del group
        while len(rest):
            rows = rest.view(_row_layout(rest[0].tobytes(), kinds))[:, 0]
            alike = np.all([rows[name]["size"] == rows[name]["size"][0] for name in kinds], axis=0)
            rest = rest[~alike]
            rows = rows[alike] if len(rest) else rows
            yield {
                name: (rows[name]["items"] if "[" in kind else rows[name])["value"].astype(kind[:2])
                for name, kind in kinds.items()
            }


def _row_layout(row: bytes, kinds: Mapping[str, str]) -> np.dtype[Any]:
    fields: list[tuple[str, np.dtype[Any]]] = [("", np.dtype(">i2"))]
    for name, kind in kinds.items():
        at = sum(layout.itemsize for _, layout in fields)
        if kind.endswith("packed"):
            (size,) = struct.unpack_from(">i", row, at)
            fields.append((name, _packed_layout(kind[:2], size // int(kind[1]))))
        else:
            length = struct.unpack_from(">i", row, at + 16)[0] if "[" in kind else None
            fields.append((name, _layout(kind[:2], length)))
    return np.dtype(fields)
