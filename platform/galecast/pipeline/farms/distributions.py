"""Puts quantiles around every farm's mean, and names what each was made from."""

from dataclasses import dataclass, replace

import numpy as np

from galecast.domain.arrays import BoolArray, FloatArray, IntArray
from galecast.domain.forecast import Basis, Distribution
from galecast.numerics.interpolation import Interpolation
from galecast.pipeline.farms.inputs import Inputs
from galecast.pipeline.farms.means import FarmMeans
from galecast.pipeline.providers.doubt import excess_doubt
from galecast.pipeline.repair.gaps import Source
from galecast.pipeline.repair.readings import STUCK_CHANCE, highest_value
from galecast.pipeline.stacked_parameters import StackedParameters
from galecast.pipeline.states.branches import Branches
from galecast.pipeline.states.detection import State
from galecast.pipeline.uncertainty import quantiles
from galecast.pipeline.uncertainty.error_features import conditions, farm_features
from galecast.pipeline.uncertainty.widening import stretched, variance_bound, widen

_STATE_BASES = np.array([Basis.MODEL, Basis.STOPPED, Basis.CEILING, Basis.DERATED])
_MIXTURE_SAMPLES = 100
_NETWORK_SHARE = 0.6
_FARMS_AT_ONCE = 256
"""Their quantile regressions are copied in double precision."""


@dataclass(frozen=True, eq=False)
class FarmForecasts:
    """Farms' forecasts as shares of capacity or in m/s, shape (farms, horizons, issues).

    `quantiles` has a further last axis, and the error `features` one before the last. `extra` is
    the error variance beyond that of the farm's held-out forecasts, as when inputs are estimated.
    `doubt` is the share by which its providers of weather have raised the usual variance.
    """

    mean: FloatArray
    quantiles: FloatArray
    basis: IntArray
    features: FloatArray
    extra: FloatArray
    doubt: FloatArray

    def at(self, times: Interpolation) -> "FarmForecasts":
        """At other horizons, between the fitted ones."""
        mean, spread, features, extra, doubt = map(
            times.of, (self.mean, self.quantiles, self.features, self.extra, self.doubt)
        )
        return FarmForecasts(mean, spread, self.basis[:, times.nearest], features, extra, doubt)


def forecast_farms(
    inputs: Inputs,
    stacked: StackedParameters,
    sites: IntArray,
    means: FarmMeans,
    uses_weather: bool,
) -> FarmForecasts:
    """Forecasts of `sites` around their `means`, at the horizons that the version serves."""
    history, issues, filled = inputs.history, inputs.issues, inputs.filled
    horizons, upper_bound = np.array(stacked.version.spec.horizons), highest_value(history)
    mean, by_model, fallback = means.mean(upper_bound), means.by_model, means.fallback

    seen = history if uses_weather else replace(history, weather=None)
    readings, last = inputs.readings.values[sites], filled.values[sites[:, None], issues]
    usual = stacked.conditions[sites]
    known = conditions(seen, sites, readings, last, usual, issues, horizons)
    no_weather = ~known.has_weather & ~np.isnan(usual[:, 1, None, None])
    stuck = inputs.readings.frozen[sites[:, None], issues][:, None] > STUCK_CHANCE
    basis = np.select(
        [~by_model, stuck, filled.source[sites, None] != Source.MEASURED, no_weather],
        [fallback.basis, Basis.STUCK_METER, Basis.ESTIMATED_INPUTS, Basis.NO_WEATHER],
        Basis.MODEL,
    )

    features = farm_features(known, mean)
    learned: FloatArray = np.empty((*mean.shape, len(quantiles.LEVELS)))
    for begin in range(0, len(sites), _FARMS_AT_ONCE):
        few = slice(begin, begin + _FARMS_AT_ONCE)
        learned[few] = quantiles.offsets(stacked.weights(sites[few]), features[few])
    learned[~by_model] = np.nan
    if means.offsets is not None:
        learned += _NETWORK_SHARE * np.nan_to_num(means.offsets - learned)
    unlearned = np.isnan(learned[..., 0])
    rmse = np.where(by_model, stacked.rmse[sites, :, None], np.nan)
    alone = np.fmax(fallback.variance, rmse**2 + fallback.inherited)
    # The learned quantiles of a farm, and those of its totals, already hold its usual error.
    beyond = np.maximum(alone - stacked.dependence.usual[sites, :, None] ** 2, fallback.inherited)
    extra = np.where(unlearned | no_weather, beyond, fallback.inherited)
    level = variance_bound(mean) / fallback.mean_variance_bound if np.isfinite(upper_bound) else 1.0
    doubt = excess_doubt(stacked.version, seen, sites, issues)
    learned = stretched(learned, doubt)
    spread = widen(mean, learned, np.where(unlearned, alone, extra) * level, upper_bound)

    if (branches := means.branches) is not None:
        held = branches.kind != State.FREE
        variance = np.where(by_model & ~np.isnan(rmse), rmse**2 + fallback.inherited, alone)
        spread[held] = _mixture(branches, held, (spread - mean[..., None])[held], variance[held])
        basis = np.where(held & ~stuck, _STATE_BASES[branches.kind], basis)
    return FarmForecasts(mean, spread, basis, features, extra * level, doubt)


def _mixture(
    branches: Branches, at: BoolArray, offsets: FloatArray, variance: FloatArray
) -> FloatArray:
    """The quantiles over both futures of the forecasts `at` which a farm is held back.

    While the state holds, errors have the usual `offsets`. Once it has ended, they have the usual
    `variance`, and that of not knowing what the farm could have given.
    """
    free, chance = branches.free[at], branches.chance[at, None]
    released = widen(free, np.nan * offsets, variance + branches.doubt[at], 1)
    chances = quantiles.even_chances(_MIXTURE_SAMPLES)
    holds = chances < chance
    within = np.where(holds, chances, chances - chance) / np.where(holds, chance, 1 - chance)
    within = within.clip(1e-3, 1 - 1e-3)
    held = quantiles.values_at(branches.held[at, None] + offsets, within)
    held = np.minimum(held, branches.ceiling[at, None])
    samples = np.where(holds, held, quantiles.values_at(released, within))
    return quantiles.of_samples(samples.clip(0, 1))


@dataclass(frozen=True, eq=False)
class PartialDistribution:
    """A model's distribution over its `count` farms, seen from a forecast's farms.

    The model's farms `there` are the forecast's farms `here`. Results are NaN where not `used`.
    """

    inner: Distribution
    count: int
    here: IntArray
    there: IntArray
    used: BoolArray

    @classmethod
    def of(
        cls, inner: Distribution, fitted: IntArray, sites: IntArray, basis: IntArray
    ) -> "PartialDistribution":
        """That of the `fitted` sites, used where the `basis` of `sites` is the model alone."""
        _, here, there = np.intersect1d(sites, fitted, assume_unique=True, return_indices=True)
        return cls(inner, len(fitted), here, there, (basis == Basis.MODEL).transpose(2, 0, 1))

    def in_place_of(self, learned: FloatArray, upper_bound: float) -> FloatArray:
        """Quantiles (farms, horizons, issues, levels): its own where used, else the `learned`."""
        own = self.quantiles(quantiles.LEVELS).transpose(1, 2, 0, 3)
        known = np.isfinite(own).all(axis=-1, keepdims=True)
        return np.where(known, own.clip(0, upper_bound), learned)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        return self._outward(self.inner.quantiles(levels))

    def crps(self, observed: FloatArray) -> FloatArray:
        return self._outward(self.inner.crps(self._inward(observed)))

    def log_score(self, observed: FloatArray) -> FloatArray:
        return self._outward(self.inner.log_score(self._inward(observed)))

    def _inward(self, values: FloatArray) -> FloatArray:
        inner = np.full((len(values), self.count, values.shape[2]), np.nan)
        inner[:, self.there] = values[:, self.here]
        return inner

    def _outward(self, inner: FloatArray) -> FloatArray:
        values = np.full((*self.used.shape, *inner.shape[3:]), np.nan)
        values[:, self.here] = inner[:, self.there]
        values[~self.used] = np.nan
        return values
