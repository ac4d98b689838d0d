"""What the farms of a shard share: curves, series, folds and the issue times to learn from."""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.times import DAY
from galecast.models.base import Training
from galecast.models.curves import CURVE_SIZE, fit_curves
from galecast.models.gale.columns import SITE, Input
from galecast.models.gale.outlook import has_wind, training_outlook
from galecast.models.gale.panel import Panel, measured_series

FOLDS = 4
FOLD_BLOCK = 7 * DAY


@dataclass(frozen=True, eq=False)
class Shard:
    """Rows follow `sites`. `slots` and `folds` have one entry per grid position.

    `ranking` lists each farm's neighbours, best first. No issue lies before `first`.
    """

    sites: IntArray
    ranking: dict[int, IntArray]
    panel: Panel
    curves: FloatArray
    targets: FloatArray
    slots: IntArray
    folds: IntArray
    checks: IntArray
    first: int

    def rows(self, sites: IntArray | int) -> IntArray:
        return np.asarray(np.searchsorted(self.sites, sites))

    def design(self, reads: IntArray, issues: IntArray) -> FloatArray:
        """Shape (columns, issues), from reads that name sites of the fleet."""
        reads = reads.copy()
        reads[..., SITE] = self.rows(reads[..., SITE])
        return self.panel.design(reads, issues, self.slots[issues])

    def covered(self, site: int, issues: IntArray, horizons: IntArray) -> BoolArray:
        """Where a site has expected power for the target time, shape (horizons, issues)."""
        expected = self.panel.series(Input.EXPECTED, int(self.rows(site)))
        return np.isfinite(expected.take(self.slots[issues] + horizons[:, None]))

    def by_fold(self, issues: IntArray) -> tuple[IntArray, IntArray]:
        """The order that sorts `issues` by fold, and where each fold then begins and ends."""
        order = np.argsort(self.folds[issues], kind="stable")
        return order, np.searchsorted(self.folds[issues[order]], np.arange(FOLDS + 1))


def open_shard(
    training: Training, ranking: dict[int, IntArray], lookback: int, horizon: int, weather: bool
) -> Shard:
    sites = np.unique(np.concatenate([list(ranking), *ranking.values()]))
    history, targets = training.history.select(sites), training.targets
    if len(sites) < len(targets):
        targets = targets[training.history.rows(sites)]
    size, rows = history.grid.size, np.arange(len(sites))
    # Folds take turns through the window, so that every fit sees every season.
    block = max(1, min(FOLD_BLOCK // history.grid.step, size // (2 * FOLDS)))
    folds = np.arange(size) // block % FOLDS
    series, slots = measured_series(history, rows), np.arange(size)
    curves = np.full((len(sites), 1, CURVE_SIZE), np.nan, np.float32)
    if weather and has_wind(history):
        curves = np.array([fit_curves(history, targets, row, folds, horizon) for row in rows])
        outlook = training_outlook(history, curves, folds)
        series, slots = series | outlook.series, outlook.slots
    panel, checks = Panel.of(series), training.checks
    return Shard(sites, ranking, panel, curves[:, -1], targets, slots, folds, checks, lookback)
