"""Weather runs, held as one row per farm, provider and run."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from galecast.domain.arrays import IntArray
from galecast.domain.fleet import FOREVER
from galecast.domain.times import DAY
from galecast.domain.weather import SPREAD, UNDATED, WeatherRows
from galecast.store.connection.binary import Batch, Column, Packed
from galecast.store.connection.session import Session
from galecast.store.journal.changes import Changes
from galecast.store.journal.ledgers import Ledger
from galecast.store.providers.names import provider_ids

_COLUMNS = {
    "farm_id": "i4",
    "issue_time": "i8",
    "first": "i8",
    "offsets": "i4 packed",
    "series": "f4 packed",
}


def weather_variables(db: Session) -> list[str]:
    """The stored variables, in the order in which rows hold them."""
    return db.column("SELECT name FROM weather_variable ORDER BY position")


def load_weather(
    db: Session,
    provider_id: int,
    ids: IntArray,
    first: int,
    last: int,
    issued_by: int,
    wanted: Callable[[str], bool] = lambda _: True,
) -> WeatherRows:
    """A provider's runs that reach into `first` to `last`; `row` is the position in `ids`."""
    condition = "last >= :first AND first <= :last AND issue_time <= :issued_by"
    span = {"first": first, "last": last, "issued_by": issued_by}
    return _load(db, provider_id, ids, wanted, condition, span)


def load_runs(
    db: Session,
    provider_id: int,
    ids: IntArray,
    first: int,
    last: int,
    wanted: Callable[[str], bool] = lambda _: True,
) -> WeatherRows:
    """Like `load_weather`, for the runs that were issued from `first` to `last`."""
    span = {"first": first, "last": last}
    return _load(db, provider_id, ids, wanted, "issue_time BETWEEN :first AND :last", span)


def has_ensemble(db: Session, provider_id: int, issued_by: int) -> bool:
    """Whether the newest run that a provider had issued by a time has a spread."""
    if SPREAD not in weather_variables(db):
        return False
    newest = db.row(
        """SELECT farm_id, issue_time FROM weather WHERE provider_id = :id AND issue_time <= :time
           ORDER BY issue_time DESC, farm_id LIMIT 1""",
        id=provider_id,
        time=issued_by,
    )
    if newest is None:
        return False
    rows = load_runs(db, provider_id, np.array(newest[:1]), newest[1], newest[1])
    return not np.isnan(rows.values[SPREAD]).all()


def _load(
    db: Session,
    provider_id: int,
    ids: IntArray,
    wanted: Callable[[str], bool],
    condition: str,
    parameters: dict[str, int],
) -> WeatherRows:
    batches = db.copy_out(
        _COLUMNS,
        f"weather WHERE provider_id = :provider AND farm_id = ANY(:ids) AND {condition}",
        provider=provider_id,
        ids=ids.tolist(),
        **parameters,
    )
    variables = weather_variables(db)
    return _unpack(batches, ids, {name: at for at, name in enumerate(variables) if wanted(name)})


def _unpack(parts: Iterable[Batch], ids: IntArray, variables: dict[str, int]) -> WeatherRows:
    batches = list(parts)
    farm, issue, first = (
        np.concatenate([np.empty(0, _COLUMNS[key]), *(batch[key] for batch in batches)])
        for key in ("farm_id", "issue_time", "first")
    )
    shapes = np.array([batch["offsets"].shape for batch in batches], int).reshape(-1, 2)
    lengths = np.repeat(shapes[:, 1], shapes[:, 0])
    by_id = np.argsort(ids)
    row = by_id[np.searchsorted(ids, farm, sorter=by_id)].astype(np.int32)
    order = np.lexsort((first, issue, row))
    begins = np.empty(len(order), np.int64)
    begins[order] = np.cumsum(lengths[order]) - lengths[order]
    time = np.empty(lengths.sum(), np.int64)
    values = {name: np.full(len(time), np.nan, np.float32) for name in variables}
    done = 0
    for batch, (count, length) in zip(batches, shapes, strict=True):
        at = begins[done : done + count]
        done += count
        series = batch["series"].reshape(count, -1, length)
        columns = [(values[n], series[:, p]) for n, p in variables.items() if p < series.shape[1]]
        for flat, runs in [(time, batch["first"][:, None] + batch["offsets"]), *columns]:
            sliding_window_view(flat, length, writeable=True)[at] = runs
    return WeatherRows(
        np.repeat(row[order], lengths[order]), np.repeat(issue[order], lengths[order]), time, values
    )


def weather_cells(provider_id: int, ids: IntArray, rows: WeatherRows) -> pl.DataFrame:
    """Rows as cells of `WEATHER` that leave missing values alone; `row` indexes `ids`."""
    keys = {
        "provider_id": np.full(len(rows.time), provider_id, np.int32),
        "farm_id": ids[rows.row].astype(np.int32),
        "issue_time": rows.issue_time,
        "time": rows.time,
    }
    return pl.DataFrame({**keys, **rows.values}, nan_to_null=True)


def erasing(cells: pl.DataFrame) -> pl.DataFrame:
    """Cells that erase the values of these."""
    return cells.with_columns(pl.exclude(WEATHER.keys) * np.nan)


class _WeatherLedger(Ledger):
    """Cells have a column per variable. Each provider's are grouped by farm, and then sorted."""

    name = "weather"
    keys = ("provider_id", "farm_id", "issue_time", "time")

    def swap(self, db: Session, cells: pl.DataFrame) -> tuple[pl.DataFrame, Changes]:
        several = cells["provider_id"].min() != cells["provider_id"].max()
        parts = cells.partition_by("provider_id") if several else [cells]
        swapped = [self._swap(db, part["provider_id"][0], part) for part in parts]
        return pl.concat(one[0] for one in swapped), sum((one[1] for one in swapped), Changes())

    def _swap(
        self, db: Session, provider_id: int, cells: pl.DataFrame
    ) -> tuple[pl.DataFrame, Changes]:
        given = cells.drop(self.keys).cast(pl.Float32)
        variables = _register(db, given.columns)
        points = [cells[key].to_numpy() for key in self.keys[1:]]
        known, old = _load_blocks(db, provider_id, variables, *points)
        place: Any = slice(None)
        if len(old.time):
            earlier = [known[old.row], old.issue_time, old.time]
            points, old_place, place = _union(earlier, points)
        table = np.full((len(variables), len(points[0])), np.nan, np.float32)
        if len(old.time):
            table[:, old_place] = [*old.values.values()]
        changes, before = Changes(), []
        for column in given:
            row, touched = table[variables.index(column.name)], column.is_not_null().to_numpy()
            was, new = row[place].copy(), column.to_numpy()
            row[place] = np.where(touched, new, was)
            changes += Changes.between(np.where(touched, was, np.nan), new)
            before.append(pl.when(pl.Series(touched)).then(pl.Series(column.name, was)))
        if changes.added + changes.revised + changes.removed:
            if len(old.time):
                db.run(
                    """DELETE FROM weather w USING touched t WHERE w.farm_id = t.farm_id
                       AND w.issue_time = t.issue_time AND w.block = t.block
                       AND w.provider_id = :provider""",
                    provider=provider_id,
                )
            if not (filled := ~np.isnan(table).all(axis=0)).all():
                points, table = [column[filled] for column in points], table[:, filled]
            if table.size:
                used = np.flatnonzero(~np.isnan(table).all(axis=1))[-1] + 1
                rows = _pack(provider_id, points[0], points[1], points[2], table[:used])
                db.copy_in("weather", rows)
        return cells.select(*self.keys, *before), changes


WEATHER = _WeatherLedger()


def stored_weather(
    db: Session, farm_id: int, first: int, last: int, provider: str | None = None
) -> pl.DataFrame:
    """As cells, a farm's weather for the times from `first` to `last`, set aside or not."""
    ids = np.array([farm_id])
    cells = pl.concat(
        weather_cells(one, ids, load_weather(db, one, ids, first, last, FOREVER))
        for one in provider_ids(db, provider)
    )
    return cells.filter(pl.col("time").is_between(first, last))


def forget_unused_variables(db: Session) -> None:
    """Drop the last variables, as far as no row holds them any more."""
    db.run(
        """DELETE FROM weather_variable WHERE position >= (
               SELECT coalesce(max(length(series) / length(offsets)), 0) FROM weather)"""
    )


def _load_blocks(
    db: Session,
    provider_id: int,
    variables: list[str],
    farm: IntArray,
    issue: IntArray,
    time: IntArray,
) -> tuple[IntArray, WeatherRows]:
    """The stored rows that these points fall in, and the farm ids that their `row` indexes.

    If there are any, their keys are left in the temporary table `touched`.
    """
    blocks = np.flatnonzero(_opens_block(farm, issue, time))
    known, positions = np.unique(farm[blocks]), {name: at for at, name in enumerate(variables)}
    if not _has_any(db, provider_id, known, int(issue.min()), int(issue.max())):
        return known, _unpack([], known, positions)
    keys: Batch = {
        "farm_id": farm[blocks].astype(np.int32),
        "issue_time": issue[blocks].astype(np.int64),
        "block": _block(issue[blocks], time[blocks]),
    }
    db.run(
        """CREATE TEMP TABLE IF NOT EXISTS touched (farm_id integer, issue_time bigint,
           block integer) ON COMMIT DROP"""
    )
    db.run("TRUNCATE touched")
    db.copy_in("touched", [keys])
    db.run("ANALYZE touched")
    stored = db.copy_out(
        _COLUMNS,
        "weather JOIN touched USING (farm_id, issue_time, block) WHERE provider_id = :provider",
        provider=provider_id,
    )
    return known, _unpack(stored, known, positions)


def _has_any(db: Session, provider_id: int, ids: IntArray, first: int, last: int) -> bool:
    """Whether any of the farms has a run that was issued from `first` to `last`."""
    # Comparing rows leads the planner to the primary key, however stale its statistics are.
    found: bool = db.value(
        """SELECT EXISTS (
               SELECT FROM unnest(CAST(:ids AS integer[])) id, LATERAL (
                   SELECT farm_id, provider_id, issue_time FROM weather
                   WHERE (farm_id, provider_id, issue_time) >= (id, :provider, :first)
                   ORDER BY farm_id, provider_id, issue_time LIMIT 1) next
               WHERE farm_id = id AND provider_id = :provider AND issue_time <= :last)""",
        ids=ids.tolist(),
        provider=provider_id,
        first=first,
        last=last,
    )
    return found


def _register(db: Session, names: Iterable[str]) -> list[str]:
    variables = weather_variables(db)
    for name in names:
        if name not in variables:
            db.run("INSERT INTO weather_variable VALUES (:at, :name)", at=len(variables), name=name)
            variables.append(name)
    return variables


def _block(issue: IntArray, time: IntArray) -> IntArray:
    return np.where(issue == UNDATED, time // DAY, 0).astype(np.int32)


def _differs(*columns: IntArray) -> Any:
    """Where a sorted row differs from the one before it."""
    return np.concatenate([[True], np.any([c[1:] != c[:-1] for c in columns], axis=0)])


def _opens_block(farm: IntArray, issue: IntArray, time: IntArray) -> Any:
    return _differs(farm, issue, _block(issue, time))


def _union(old: list[Any], new: list[Any]) -> tuple[list[Any], IntArray, IntArray]:
    """The sorted points of both, and where each old and each new one stands among them."""
    points = [np.concatenate(pair) for pair in zip(old, new, strict=True)]
    order = np.lexsort(points[::-1])
    distinct = _differs(*(column[order] for column in points))
    place = np.empty(len(order), np.int64)
    place[order] = np.cumsum(distinct) - 1
    count = len(old[0])
    return [column[order[distinct]] for column in points], place[:count], place[count:]


def _pack(
    provider_id: int, farm: IntArray, issue: IntArray, time: IntArray, table: Any
) -> Iterable[dict[str, Column]]:
    begins = np.flatnonzero(_opens_block(farm, issue, time))
    lengths = np.diff(begins, append=len(time))
    for length in np.unique(lengths):
        first = begins[lengths == length]
        at = first[:, None] + np.arange(length)
        yield {
            "provider_id": np.full(len(first), provider_id, np.int32),
            "farm_id": farm[first].astype(np.int32),
            "issue_time": issue[first].astype(np.int64),
            "block": _block(issue[first], time[first]),
            "first": time[first].astype(np.int64),
            "last": time[at[:, -1]].astype(np.int64),
            "offsets": Packed((time[at] - time[first, None]).astype(np.int32)),
            "series": Packed(table[:, at].swapaxes(0, 1).reshape(len(first), -1)),
        }
