"""Reads the files of one import."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from galecast.domain.grid import Clock
from galecast.domain.history import Fields
from galecast.domain.weather import UNDATED
from galecast.files.report import Report
from galecast.files.request import Kind, NamedBytes, ReadOptions, StoreView


@dataclass(frozen=True, eq=False)
class Reading:
    frame: pl.DataFrame
    report: Report
    clock: Clock | None = None
    per_unit_farms: set[str] = field(default_factory=set)
    fields: Fields | None = None


def read(
    kind: Kind,
    sources: Sequence[Path | str | NamedBytes | pl.DataFrame],
    options: ReadOptions,
    view: StoreView,
) -> Reading:
    """Read CSV and Parquet files that have the standard columns."""
    frames = []
    for source in sources:
        if not isinstance(source, pl.DataFrame):
            data = source.data if isinstance(source, NamedBytes) else Path(source).read_bytes()
            source = (
                pl.read_parquet(data)
                if data.startswith(b"PAR1")
                else pl.read_csv(data, try_parse_dates=True, infer_schema_length=None)
            )
        frames.append(source)
    frame = pl.concat(frames).with_columns(
        pl.selectors.temporal().dt.epoch("s"), pl.col("farm").cast(pl.String)
    )
    frame = frame.cast({"farm": pl.Enum(frame["farm"].unique().sort())})
    clock = None
    if kind == "weather":
        dated = pl.col("issue_time") if "issue_time" in frame else pl.lit(None, pl.Int64)
        if "wind_speed" in frame:
            speed, angle = pl.col("wind_speed"), pl.col("wind_direction").radians()
            frame = frame.with_columns(u=-speed * angle.sin(), v=-speed * angle.cos())
        frame = frame.select(
            "farm",
            dated.fill_null(UNDATED).alias("issue_time"),
            "time",
            pl.col("^([uv](_.*)?|temperature|pressure)$").cast(pl.Float32),
        )
    elif kind in ("power", "wind"):
        times = frame["time"].unique().sort()
        step = view.clock.step if view.clock else times.diff().drop_nulls().sort()[0]
        clock = view.clock or Clock(step, times[0] % step)
        frame = frame.select("farm", "time", pl.exclude("farm", "time").cast(pl.Float64))
        frame = frame.fill_nan(None).drop_nulls() if kind == "power" else frame
    keys = [key for key in ("farm", "issue_time", "time") if key in frame]
    return Reading(frame.sort(keys), Report(), clock)
