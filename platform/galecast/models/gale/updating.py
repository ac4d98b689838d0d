"""Brings fitted farms up to date: adds the newest cases to their products, and solves again.

Curves, columns, penalties and gains stay as they are, and so does a fit that only stands by.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from galecast.domain.arrays import Arrays, IntArray
from galecast.models.base import KeptFit, Training
from galecast.models.gale.columns import Group
from galecast.models.gale.expected_power import has_wind
from galecast.models.gale.fitting import WEATHER, WITHOUT_WEATHER
from galecast.models.gale.shard import GaleShard, gather
from galecast.models.gale.solving.products import Products
from galecast.models.gale.solving.regression import fold_products
from galecast.models.inputs.lags import leads
from galecast.models.inputs.power_curves import CURVE_SIZE
from galecast.models.nesting import part
from galecast.numerics.interpolation import Interpolation

TOLERANCE = 1e-4


def update(
    training: Training, fits: Mapping[int, Sequence[KeptFit]], since: int, lookback: int
) -> dict[int, list[Arrays]]:
    """Each farm's parameters by group, with the cases whose outcomes reach past `since`."""
    history = training.history
    curves = np.full((len(history.sites), 2, CURVE_SIZE), np.nan, np.float32)
    weather_sites, longest = {}, 0
    for farm, groups in fits.items():
        for own in (fit.parameters for fit in groups):
            curves[history.rows(own["sites"])] = own["curves"][:, None]
            longest = max(longest, int(own["horizons"][-1]))
            if own["guide"][0] >= 0 and has_wind(history):
                weather_sites[farm] = int(own["guide"][0])
    ranking: dict[int, IntArray] = {farm: np.empty(0, np.int64) for farm in fits}
    folds = np.zeros(history.grid.size, np.int64)
    shard = gather(training, ranking, weather_sites, curves, folds, lookback, longest)
    updated = {}
    for farm, groups in fits.items():
        own_shard = shard.for_farm(farm)
        updated[farm] = [_updated(own_shard, farm, fit, since) for fit in groups]
    return updated


def _updated(shard: GaleShard, farm: int, fit: KeptFit, since: int) -> Arrays:
    own = fit.parameters
    name = WEATHER if f"{WEATHER}.weights" in own else WITHOUT_WEATHER
    if name == WEATHER and farm not in shard.weather_sites:
        return own
    series = shard.targets[shard.rows(farm)]
    latest = np.searchsorted(own[f"{name}.groups"], Group.LATEST)
    knots: list[IntArray] = []
    solutions = []
    for batch in range(len({key.partition("/")[0] for key in fit.reusable})):
        products = Products.stored(part(str(batch), fit.reusable))
        horizons = products.horizons
        issues = np.arange(max(shard.first, since + 1 - horizons[-1]), len(series) - horizons[-1])
        outcomes = leads(series, issues, horizons).T
        known = np.isfinite(outcomes + series[issues])
        if name == WEATHER:
            known &= shard.covered(shard.weather_sites[farm], issues, horizons)
        weights = own[f"{name}.weights"][np.searchsorted(own["horizons"], horizons)]
        if len(cases := np.flatnonzero(known.all(axis=0))):
            design = shard.design(own[f"{name}.reads"], issues[cases])
            changes = outcomes[:, cases] - design[latest]
            (more,) = fold_products(np.vstack([design, changes]), np.array([0, len(cases)]))
            weights[:, latest] -= 1
            weights = products.solve_with(more, weights, TOLERANCE).astype(np.float32)
            weights[:, latest] += 1
        knots.append(horizons)
        solutions.append(weights)
    between = Interpolation.between(np.concatenate(knots), own["horizons"])
    return {**own, f"{name}.weights": between.of(np.concatenate(solutions), 0)}
