"""Turns the farms' forecasts, as shares of capacity, into one forecast in MW with its totals."""

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.forecast import LEVELS, Basis, Forecast
from galecast.domain.history import History
from galecast.pipeline.farms.distributions import FarmForecasts
from galecast.pipeline.layout import Layout
from galecast.pipeline.uncertainty.dependence import Dependence
from galecast.pipeline.uncertainty.sums import group_quantiles
from galecast.pipeline.uncertainty.totals import TotalMembers, Totals

_USUALLY_HELD, _MOSTLY_HELD = 0.2, 0.8


def assemble(
    farms: FarmForecasts,
    history: History,
    issues: IntArray,
    steps: IntArray,
    layout: Layout,
    totals: Totals,
    dependence: Dependence,
    fitted: IntArray,
    by_parts: bool,
) -> Forecast:
    """The forecast of free running, `steps` ahead of the grid positions `issues`.

    `fitted` holds, for each of those horizons, the position of the fitted one that stands for it.
    With `by_parts`, a region or the nation may take its quantiles from those of its farms.
    """
    fleet, times, horizons = history.fleet, history.grid.times[issues], steps * history.grid.step
    mean, quantiles, mw = farms.mean, farms.quantiles, np.full(farms.mean.shape, np.inf)
    if history.target == "power":
        mw = fleet.available_mw(layout.sites, times + horizons[:, None])
        rows: list[FloatArray] = [quantiles * mw[..., None]]
        for column, (at, shares) in enumerate(zip(layout.members, layout.shares, strict=True)):
            level, name = (
                keys[len(layout.sites) + column] for keys in (layout.levels, layout.names)
            )
            sites = layout.sites[at]
            own = mw[at] * shares[:, None, None]
            weight: FloatArray = np.ones(1)
            if level in LEVELS:
                weight = by_parts * _weight_of_parts(own, farms.basis[at])
            total = np.zeros(quantiles.shape[1:])
            if weight.any():
                total = weight * group_quantiles(quantiles[at], own, dependence.errors[:, sites])
            if level in LEVELS:
                members = TotalMembers(
                    sites, mw[at], mean[at], farms.features[at], farms.extra[at], farms.doubt[at]
                )
                total += (1 - weight) * totals.quantiles(level, name, members, dependence, fitted)
            rows.append(total[None])
        mean, quantiles = mean * mw, np.concatenate(rows)
    available = layout.with_sums(np.moveaxis(mw, 2, 0))
    return Forecast(
        times,
        horizons,
        layout.levels,
        layout.names,
        layout.with_sums(np.moveaxis(mean, 2, 0)),
        np.minimum(np.moveaxis(quantiles, 2, 0), available[..., None], order="C"),
        layout.with_bases(np.moveaxis(np.where(mw > 0, farms.basis, Basis.UNAVAILABLE), 2, 0)),
        available,
        fleet=fleet,
    )


def _weight_of_parts(mw: FloatArray, basis: IntArray) -> FloatArray:
    """How far a total's quantiles follow its farms' and not its own past: (horizons, issues, 1).

    Those learned from its past know nothing of a stop or a ceiling that holds much of it, and
    add nothing to a lone farm's. `mw` and `basis` have shape (farms, horizons, issues).
    """
    held = np.where((basis == Basis.STOPPED) | (basis == Basis.CEILING), mw, 0).sum(axis=0)
    share = held / mw.sum(axis=0).clip(1e-9)
    weight = ((share - _USUALLY_HELD) / (_MOSTLY_HELD - _USUALLY_HELD)).clip(0, 1)
    return np.where(np.count_nonzero(mw, axis=0) == 1, 1, weight)[..., None]
