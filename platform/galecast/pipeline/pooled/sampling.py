"""Draws each farm's part of the cases from which the fleet's networks learn."""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.times import HOUR
from galecast.numerics.interpolation import knots
from galecast.pipeline.pooled.correction import FOLDS, Cases
from galecast.pipeline.pooled.features import Situation
from galecast.pipeline.states.branches import Branches

CASES = 400_000
"""About how many cases the whole fleet gives at most."""
_HORIZONS_PER_ISSUE = 2
_MANY_FARMS, _MANY_HORIZONS = 20, 24
_NEWCOMER_SHARE = 0.2
_THINNING = 0.7
"""Errors overlap more the further ahead, so up to an hour, cases are thinned by this power."""


def network_knots(horizons: IntArray, farms: int) -> IntArray:
    """The positions of the horizons that cases are drawn from; a small fleet needs them all."""
    plenty = farms >= _MANY_FARMS and len(horizons) > _MANY_HORIZONS
    return knots(horizons) if plenty else np.arange(len(horizons))


def issue_count(farms: int, horizons: int) -> int:
    """The most issues at which each of a fleet's `farms` is sampled."""
    return CASES // (farms * min(horizons, _HORIZONS_PER_ISSUE)) + 1


def sampled_issues(usable: BoolArray, farm: int, farms: int, horizons: int) -> IntArray:
    """Ascending positions among the held-out issues, of those that are `usable` for this farm.

    Each of the fleet's `farms` draws other ones, so that together they cover every kind of weather.
    """
    count = issue_count(farms, horizons)
    return np.sort(np.random.default_rng(farm).permutation(np.flatnonzero(usable))[:count])


@dataclass(frozen=True, eq=False)
class Sample:
    """One farm at the held-out issues numbered `at`, which lie in the seasonal `folds`.

    It holds the horizons at the positions `knots`. `outcomes` has shape (knots, issues), with NaN
    where none is to be learned from.
    """

    farm: int
    farms: int
    knots: IntArray
    at: IntArray
    folds: IntArray
    situation: Situation
    outcomes: FloatArray

    def cases(self, first: FloatArray, branches: Branches) -> Cases:
        """From the farm's held-out forecasts at these issues, shape (1, knots, issues)."""
        return self._draw(self.situation.of_forecast(first, branches), branches.mean, 1)

    def newcomer_cases(self) -> Cases:
        """The same, as if the farm had no model of its own yet."""
        baseline = self.situation.baseline()
        return self._draw(self.situation.of_forecast(baseline), baseline, _NEWCOMER_SHARE)

    def _draw(self, of_forecast: FloatArray, mean: FloatArray, share: float) -> Cases:
        errors = (self.outcomes - mean[0]) / self.situation.unit[0]
        known = np.flatnonzero(~np.isnan(errors + of_forecast.sum(axis=0)[0]))
        count = int(share * CASES / self.farms) + 1
        rng, step = np.random.default_rng(self.farm), self.situation.step
        overlap = np.minimum(self.situation.horizons, max(1, HOUR // step))[known // len(self.at)]
        known = known[rng.random(len(known)) < overlap**-_THINNING]
        drawn = rng.permutation(known)[: min(count, int(share * len(known)))]
        horizon, issue = np.divmod(np.sort(drawn), len(self.at))
        return Cases(
            self.situation.inputs_at(of_forecast, horizon, issue).astype(np.float16),
            errors[horizon, issue].astype(np.float32),
            horizon.astype(np.int16),
            (self.folds[issue] % FOLDS).astype(np.int8),
            np.full(len(issue), self.farm, np.int32),
        )
