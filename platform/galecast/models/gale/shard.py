"""What the farms of a shard share: curves, series, folds and the issue times to learn from."""

from dataclasses import dataclass, replace

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.history import Target
from galecast.models.base import Training
from galecast.models.gale.columns import SITE, Input
from galecast.models.gale.expected_power import (
    WeatherSeries,
    curve_error,
    run_reach,
    training_weather,
)
from galecast.models.gale.panel import Panel, measured_series, own_series
from galecast.models.inputs.power_curves import CURVE_SIZE, fit_curves, steps_per_hour
from galecast.models.inputs.splits import SEASONAL_FOLDS, seasonal_folds


@dataclass(frozen=True, eq=False)
class GaleShard:
    """Series and curves of all the sites that a shard reads; rows follow `sites`.

    `ranking` lists each farm's neighbours, best first. A farm's weather site is itself, or else its
    best neighbour with a power curve; without weather it has none. `reach` is how many steps ahead
    a weather site's runs see at their newest. `folds` has one entry per grid position, and no
    issue lies before `first`. The `panel` gets a farm's own series from `for_farm`.
    """

    sites: IntArray
    ranking: dict[int, IntArray]
    weather_sites: dict[int, int]
    reach: dict[int, int]
    panel: Panel
    curves: FloatArray
    targets: FloatArray
    weather: WeatherSeries
    folds: IntArray
    held_out_issues: IntArray
    first: int
    target: Target
    hour: int

    def for_farm(self, farm: int) -> "GaleShard":
        """With the series that only this farm reads. All farms' at once would fill the memory."""
        rows, series = self.rows(np.array([farm])), dict(self.panel.series)
        values = series[Input.OBSERVED].values[rows]
        series |= own_series(values, rows, self.target, self.hour)
        if self.weather.borrowed is not None:
            expected = self.panel.read(Input.EXPECTED, rows[0], self.weather.slots)
            own = series[Input.FORECAST_EAST].rows == rows
            expected = np.where(self.weather.borrowed[own], np.nan, expected)
            series |= curve_error(values, expected, rows, self.hour)
        return replace(self, panel=Panel(series))

    def rows(self, sites: IntArray | int) -> IntArray:
        """The rows of sites of the fleet."""
        return np.asarray(np.searchsorted(self.sites, sites))

    def design(
        self, reads: IntArray, issues: IntArray, later: IntArray | int = 0, spare: int = 0
    ) -> FloatArray:
        """Shape (columns + spare, issues), from reads that name sites of the fleet.

        Weather is read `later` steps further on, as known at the issue.
        """
        reads = reads.copy()
        reads[..., SITE] = self.rows(reads[..., SITE])
        return self.panel.design(reads, issues, self.weather.slots[issues] + later, spare)

    def covered(self, site: int, issues: IntArray, horizons: IntArray) -> BoolArray:
        """Where a site has expected power for the target time, shape (horizons, issues)."""
        slots = self.weather.slots[issues] + horizons[:, None]
        return np.isfinite(self.panel.read(Input.EXPECTED, int(self.rows(site)), slots))

    def by_fold(self, issues: IntArray) -> tuple[IntArray, IntArray]:
        """The order that sorts `issues` by fold, and where each fold then begins and ends."""
        order = np.argsort(self.folds[issues], kind="stable")
        return order, np.searchsorted(self.folds[issues[order]], np.arange(SEASONAL_FOLDS + 1))


def open_shard(
    training: Training, ranking: dict[int, IntArray], lookback: int, horizon: int, weather: bool
) -> GaleShard:
    """Fit the power curves and gather the series for the farms that are the keys of `ranking`."""
    history, folds = training.history, seasonal_folds(training.history.grid)
    sites, read = history.sites, np.unique(np.concatenate([list(ranking), *ranking.values()]))
    curves = np.full((len(sites), folds.max(initial=0) + 2, CURVE_SIZE), np.nan, np.float32)
    for row in history.rows(read).tolist() if weather else ():
        curves[row] = fit_curves(history, training.targets, row, folds, horizon)
    with_curve = sites[np.isfinite(curves[:, -1, 0])]
    weather_sites = {}
    for farm, neighbours in ranking.items():
        candidates = np.append(farm, neighbours)
        if len(candidates := candidates[np.isin(candidates, with_curve)]):
            weather_sites[farm] = int(candidates[0])
    return gather(training, ranking, weather_sites, curves, folds, lookback, horizon)


def gather(
    training: Training, ranking: dict[int, IntArray], weather_sites: dict[int, int],
    curves: FloatArray, folds: IntArray, lookback: int, horizon: int,
) -> GaleShard:  # fmt: skip
    """The shard with `curves`: by row, one without each of the `folds`, then one from all."""
    history, sites, targets = training.history, training.history.sites, training.targets
    own_rows = history.rows(np.unique([*ranking, *weather_sites.values()]))
    weather = WeatherSeries({}, np.arange(history.grid.size))
    if weather_sites:
        weather = training_weather(history, curves, folds, own_rows, horizon)
    panel = Panel(measured_series(history, slice(None)) | weather.series)
    reach = {site: run_reach(history, site, horizon) for site in set(weather_sites.values())}
    return GaleShard(
        sites, ranking, weather_sites, reach, panel, curves[:, -1], targets, weather, folds,
        training.held_out_issues, lookback, history.target, steps_per_hour(history.grid.step),
    )  # fmt: skip
