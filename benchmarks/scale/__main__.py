"""The national-scale table: `python -m benchmarks.scale [--only PART ...]`.

Every fit and forecast is timed from database to database, through Celery and Dask, on simulated
data. Run it on an otherwise idle machine.
"""

import argparse
import statistics
from collections.abc import Iterator
from threading import Thread

import numpy as np

from benchmarks.machine import describe
from benchmarks.scale import baselines, day_ahead, rig
from benchmarks.scale.database_load import database_load
from benchmarks.scale.everyday import everyday
from benchmarks.scale.nightly import nightly
from benchmarks.scale.rig import Row
from galecast.coordinator.queue.services import Services
from galecast.domain.history import Needs
from galecast.simulation import Simulation

ON_ONE_STORE = (
    "import",
    "gale",
    "nightly",
    "database",
    "arst",
    "history",
    "farms",
    "workers",
    "gram",
    "mlforecast",
)
PARTS = (*ON_ONE_STORE, "everyday", "day-ahead", "day-ahead-fleet", "hourly", "providers", "large")
SHORT_DAYS = 14
TURNS = 3


def reference(farms: int, days: int, parts: set[str]) -> Iterator[Row]:
    simulation = rig.workload(farms, days)
    history = simulation.history(Needs(weather=frozenset({"wind"})), rig.HORIZON_COUNT)
    with rig.loaded_store(simulation) as (store, imports):
        if "import" in parts:
            yield from importing(store, simulation, imports)
        with rig.with_workers(store) as services:
            loops, refits = [], []
            with rig.peak_worker_memory() as peak:
                # A shared host's speed drifts, so the two take turns.
                for _ in range(TURNS if "gale" in parts else 1):
                    if parts & {"gale", "arst"}:
                        loops.append(baselines.scikit_learn_loop(history))
                    if parts & {"gale", "history", "farms", "workers"}:
                        refits.append(rig.refit(services, "gale"))
            full = statistics.median(refits or [0])
            if loops:
                loop = sorted(loops, key=lambda one: one.refit)[len(loops) // 2]
                hours = ", ".join(f"{one.refit / 3600:.2f}" for one in loops)
                yield "scikit-learn loop, scaled to the fleet", f"{hours} h", ""
            if "gale" in parts:
                seconds = ", ".join(f"{one:.0f}" for one in refits)
                measured = f"{seconds} s; by the medians, {loop.refit / full:.0f} times"
                yield "Refit, gale", measured, ">= 200 times"
                yield "Peak worker memory, gale", rig.gib(peak[0]), "<= 2 GiB"
                yield from forecasting(services, simulation, loop.predict)
            if "nightly" in parts:
                yield from nightly(services, simulation.grid.last)
            if "history" in parts:
                tenth = rig.refit(services, "gale", f"{days * 144}min")
                yield growth("Ten times the history", tenth, full)
            if "mlforecast" in parts:
                from benchmarks.scale import boosting

                for name, contest in (
                    ("mlforecast with LightGBM", boosting.with_mlforecast(history)),
                    ("gale", boosting.with_gale(services, history)),
                ):
                    errors = ", ".join(f"{error:.2f}" for error in contest.rmse)
                    measured = f"{contest.seconds:.3f} s; RMSE {errors} %"
                    yield f"{name}: a farm-horizon; 10 min, 1 h, 3 h", measured, ""
            if "arst" in parts:
                rig.refit(services, "arst", "3d")
                with rig.peak_worker_memory() as peak:
                    took = rig.refit(services, "arst")
                yield "Refit, arst", f"{took:.0f} s, {loop.refit / took:.0f} times", ">= 25 times"
                yield "Peak worker memory, arst", rig.gib(peak[0]), "<= 4 GiB"
        if "database" in parts:
            yield from database_load(store, lambda services: rig.refit(services, "gale"))
        if "workers" in parts:
            with rig.with_workers(store, processes=1) as services:
                alone = rig.refit(services, "gale")
            measured = f"{alone:.0f} s to {full:.0f} s, {alone / full:.2f} times"
            yield f"{rig.CORES} single-threaded workers against one", measured, ">= 1.7 times"
        if "gram" in parts:
            from benchmarks.scale.gram import gram_rates

            yield from gram_rates(days)
    if "farms" in parts:
        small, _ = fresh_refit(round(farms / 10), days)
        yield growth(f"{round(farms / 10)} to {farms} farms", small, full)


def importing(store: Services, simulation: Simulation, seconds: dict[str, float]) -> Iterator[Row]:
    peer, own = baselines.copy_row_per_value(store, simulation), seconds["power"]
    with store.store.snapshot() as db:
        size = db.value(
            "SELECT pg_total_relation_size('measurement') + pg_total_relation_size('stamp')"
        )
    yield "COPY of one row per value, scaled", f"{peer:.0f} s", ""
    yield "Import of power from Parquet", f"{own:.1f} s, {peer / own:.1f} times", ">= 5 times"
    yield "On disk", f"{size / np.isfinite(simulation.power).sum():.1f} bytes a value", "<= 12"
    yield "Import of weather from Parquet", f"{seconds['weather']:.1f} s", ""


def forecasting(services: Services, simulation: Simulation, peer: float) -> Iterator[Row]:
    issues = [simulation.grid.last] * 9
    rig.cycle(services, issues[:2])
    idle = rig.cycle(services, issues)
    yield "predict on each baseline model, scaled", f"{peer:.1f} s", ""
    yield "Forecast cycle", f"{idle:.2f} s, {peer / idle:.1f} times", ">= 5 times"
    # An earlier end keeps the new version from serving in the middle of the measurement.
    earlier = simulation.grid.last - rig.STEP
    refit = Thread(target=rig.refit, args=(services, "gale", "60d", earlier))
    refit.start()
    busy = []
    while refit.is_alive():
        busy.append(rig.cycle(services, issues[:1]))
        refit.join(1)
    median = float(np.median(busy))
    measured = f"{median:.2f} s (slowest {max(busy):.2f}), {median / idle:.2f} times as long"
    yield "Forecast cycle during a refit", measured, "<= 2 times"


def fresh_refit(farms: int, days: int) -> tuple[float, int]:
    """Seconds, and peak bytes of a worker."""
    with (
        rig.loaded_store(rig.workload(farms, days)) as (store, _),
        rig.with_workers(store) as services,
        rig.peak_worker_memory() as peak,
    ):
        seconds = rig.refit(services, "gale")
    return seconds, peak[0]


def growth(what: str, small: float, large: float) -> Row:
    return what, f"{small:.1f} s to {large:.0f} s, {large / small:.1f} times", "<= 11 times"


def large_fleet(farms: int) -> Iterator[Row]:
    (small, least), (large, peak) = (
        fresh_refit(count, SHORT_DAYS) for count in (farms, 10 * farms)
    )
    yield growth(f"{farms} to {10 * farms} farms, {SHORT_DAYS} days", small, large)
    yield "Peak worker memory in those two", f"{rig.gib(least)} and {rig.gib(peak)}", "flat"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--farms", type=int, default=747)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    parts = set(arguments.only)
    print(f"{describe()}\n{arguments.farms} simulated farms, {arguments.days} days of 10 minutes\n")
    print("| What | Measured | Target |\n|---|---|---|", flush=True)
    farms, days = arguments.farms, arguments.days
    apart = {
        "everyday": everyday(),
        "day-ahead": day_ahead.day_ahead(day_ahead.FARMS, days),
        "day-ahead-fleet": day_ahead.day_ahead(farms, days),
        "hourly": day_ahead.hourly_runs(days),
        "providers": day_ahead.three_providers(days),
        "large": large_fleet(farms),
    }
    sections = [reference(farms, days, parts)] if parts & {*ON_ONE_STORE} else []
    sections += [section for part, section in apart.items() if part in parts]
    for section in sections:
        for row in section:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
