"""What drift, modes and calibration add on measured wind. Run with `python -m benchmarks.wind`."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.datasets import Dataset, _folder, ireland2017
from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.times import DAY, MINUTE, format_duration, parse_time

STATION_MODELS = (
    "persistence",
    "mode-var form=plain",
    "mode-var form=diurnal",
    "mode-var form=mode-terms",
    "mode-var modes=3 shrink=false",
    "mode-var",
    "kriging separable=true",
    "kriging",
    "crs calibrate=false",
    "crs",
    "crs ordinary=true calibrate=false",
    "crs ordinary=true",
    "crs base=rsar",
    "crs base=msar",
    "crs base=msvar",
)
TURBINE_MODELS = ("persistence", "kriging", "kriging ordinary=true", "crs")
TURBINE_MW = 1.55


def sdwpf() -> Dataset:
    """134 turbines of one farm, every 10 minutes for two days, which have no dates.

    Forecasts are issued on the second day, with a refit every six hours on everything before.
    """
    turbines = pl.read_csv(_folder("sdwpf") / "turbines.csv").sort("TurbID")
    scada = pl.read_csv(_folder("sdwpf") / "scada.csv").sort("TurbID", "Day", "Tmstamp")
    fleet = replace(
        Fleet.of(tuple(turbines["TurbID"].cast(pl.String))),
        regions=("farm",) * len(turbines),
        capacity=np.full(len(turbines), TURBINE_MW),
        x=turbines["x"].to_numpy(),
        y=turbines["y"].to_numpy(),
    )
    speed, kilowatts = (
        scada[name].to_numpy().astype(np.float32).reshape(len(fleet), -1)
        for name in ("Wspd", "Patv")
    )
    grid = TimeGrid(parse_time("2020-01-15"), 10 * MINUTE, speed.shape[1])
    issue_times = grid.times[grid.times >= grid.start + DAY]
    return Dataset(
        "sdwpf",
        fleet,
        grid,
        kilowatts / (1000 * TURBINE_MW),
        horizons=(1, 3, 6, 12),
        issue_times=issue_times,
        refits=tuple(issue_times[::36].tolist()),
        window=2 * DAY,
        measured={"wind_speed": speed},
    )


def report(dataset: Dataset, models: Iterable[str], levels: tuple[str, ...], unit: str) -> None:
    spans = "".join(f"{format_duration(h * dataset.grid.step):>8}" for h in dataset.horizons)
    print(f"\n{dataset.name}: RMSE in {unit}, for level {', then '.join(levels)}")
    print(f"{'':34}{spans * len(levels)}{'CPU s':>8}")
    for line in models:
        model, *settings = line.split()
        begin = time.process_time()
        scores = dataset.score(model, **dict(setting.split("=") for setting in settings))
        errors = "".join(f"{e:8.3f}" for level in levels for e in scores.mean("rmse", level=level))
        print(f"{line:34}{errors}{time.process_time() - begin:8.1f}", flush=True)


def main() -> None:
    report(ireland2017(), STATION_MODELS, ("farm",), "m/s")
    turbines = sdwpf()
    speeds = replace(turbines, target="wind_speed", values=turbines.measured["wind_speed"])
    report(speeds, TURBINE_MODELS, ("farm",), "m/s")
    report(turbines, TURBINE_MODELS, ("farm", "region"), "% of capacity")


if __name__ == "__main__":
    main()
