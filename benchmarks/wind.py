"""What drift, modes and calibration add on measured wind. Run with `python -m benchmarks.wind`."""

import time
from collections.abc import Iterable
from dataclasses import replace

from benchmarks.datasets import Dataset, ireland2017, sdwpf
from galecast.domain.times import format_duration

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
