"""A scratch store with real workers, and the measurements taken on it."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event, Thread

import polars as pl
import psutil
import psycopg2

from galecast.config import Config
from galecast.coordinator import commands
from galecast.coordinator.data.importing import import_data
from galecast.coordinator.fit.planning import FitRequest
from galecast.coordinator.forecast.forecasting import ForecastRequest
from galecast.coordinator.queue.services import Services, open_services
from galecast.domain.times import HOUR
from galecast.domain.weather import WeatherRows
from galecast.files.request import ReadOptions
from galecast.files.size_limits import MAX_CELLS
from galecast.files.writing.tables import write_table
from galecast.simulation import Simulation, simulate
from galecast.simulation.tables import tables, weather_table

STEP = 600
HORIZONS = "10min..3h"
HORIZON_COUNT = 18
CORES = os.cpu_count() or 1
SMALL_REGION = "north-west"

Row = tuple[str, str, str]
"""What was measured, the result, and the target."""


def workload(farms: int, days: int) -> Simulation:
    """10-minute power, and hourly weather in a 24-hour run every 12 hours."""
    return simulate(farms, days, STEP, seed=0, lead=24 * HOUR)


def gib(size: int) -> str:
    return f"{size / 2**30:.2f} GiB"


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


@contextmanager
def loaded_store(
    simulation: Simulation, providers: dict[str, WeatherRows] | None = None
) -> Iterator[tuple[Services, dict[str, float]]]:
    """A new embedded store, and the seconds that importing each Parquet file took.

    `providers` have further weather.
    """
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        config = Config.model_construct(home=Path(folder) / "home")
        services = stack.enter_context(open_services(config))
        seconds = dict.fromkeys(("farms", "power", "weather"), 0.0)
        for kind, path in _write_files(simulation, Path(folder)):
            seconds[kind] += timed(partial(import_data, services, kind, [path], ReadOptions()))
        for name, rows in (providers or {}).items():
            frame = weather_table(simulation.fleet, rows)
            import_data(services, "weather", [frame], ReadOptions(provider=name))
        # A nightly refit meets settled tables, not the vacuuming that follows a year's import.
        with closing(psycopg2.connect(services.store.address)) as connection:
            connection.autocommit = True
            for sql in ("VACUUM ANALYZE", "CHECKPOINT"):
                connection.cursor().execute(sql)
        yield services, seconds


def _write_files(simulation: Simulation, folder: Path) -> list[tuple[str, Path]]:
    """In order of import. Weather is split between farms, to stay well within the limit."""
    frames, files = tables(simulation), []
    for kind in ("farms", "power", "weather"):
        frame = frames.pop(kind)
        count = -(-2 * frame.height * frame.width // MAX_CELLS) if kind == "weather" else 1
        for part in range(count):
            own = (
                frame.filter(pl.col("farm").is_in(simulation.fleet.names[part::count]))
                if count > 1
                else frame
            )
            files.append((kind, folder / f"{kind}-{part}.parquet"))
            write_table(own, files[-1][1])
    return files


@contextmanager
def with_workers(store: Services, processes: int = CORES) -> Iterator[Services]:
    """Running single-threaded workers, whose kernels a short first fit has compiled and loaded."""
    with open_services(store.config.model_copy(update={"processes": processes})) as services:
        commands.fit(services, FitRequest("gale", "30min", "3d", region=SMALL_REGION, force=True))
        yield services


def refit(
    services: Services,
    model: str,
    window: str = "365d",
    until: int | None = None,
    horizons: str = HORIZONS,
    region: str | None = None,
) -> float:
    """Seconds from planning a full fit to the published version."""
    request = FitRequest(model, horizons, window, until, region, force=True, full=True)
    return timed(lambda: commands.fit(services, request))


def cycle(services: Services, issue_times: list[int]) -> float:
    """Median seconds from asking for a forecast to having it stored."""
    requests = [ForecastRequest("gale", at, reissue=True) for at in issue_times]
    return statistics.median(
        timed(lambda request=request: commands.forecast(services, request)) for request in requests
    )


@contextmanager
def peak_worker_memory() -> Iterator[list[int]]:
    """Its one entry is the most bytes that any process of the fit worker held."""
    peak, finished = [0], Event()

    def sample() -> None:
        ended = False
        while not ended:
            ended = finished.wait(3)
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error, OSError):
                    if child.cmdline()[-2:] == ["galecast_workers", "fit"]:
                        peak[0] = max(peak[0], _high_water(child))

    thread = Thread(target=sample)
    thread.start()
    try:
        yield peak
    finally:
        finished.set()
        thread.join()


def _high_water(process: psutil.Process) -> int:
    """Linux keeps the peak itself, so nothing is missed between samples."""
    status = Path(f"/proc/{process.pid}/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return process.memory_info().rss
