"""A version's per-farm parameters, stacked for the whole of today's fleet."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.fleet import Fleet
from galecast.models.inputs.power_curves import CURVE_SIZE
from galecast.models.nesting import part
from galecast.numerics.missing import known_mean
from galecast.pipeline.repair.site_statistics import Profiles, variogram_lags, with_newcomers
from galecast.pipeline.repair.wind_response import WindResponses
from galecast.pipeline.states.durations import Durations
from galecast.pipeline.states.habits import Habits
from galecast.pipeline.states.witnesses import Witnesses
from galecast.pipeline.uncertainty.dependence import SAMPLES, Dependence, unpack
from galecast.pipeline.uncertainty.error_features import FEATURE_COUNT
from galecast.pipeline.uncertainty.quantiles import LEVELS
from galecast.pipeline.version import Version

_UNKNOWN = np.float32(np.nan)


@dataclass(frozen=True, eq=False)
class StackedParameters:
    """Each array's first axis is the site, with NaN for a site that lacks the parameter."""

    version: Version
    fleet: Fleet

    @cached_property
    def profiles(self) -> Profiles:
        """The statistics from which gaps are filled; a farm added since the fit gets a prior."""
        arrays = {name: a.copy() for name, a in part("profile", self.version.shared).items()}
        for farm, parameters in self.version.farms.items():
            for name, array in arrays.items():
                array[farm] = parameters[f"profile/{name}"][0]
        spec = self.version.spec
        return with_newcomers(Profiles(**arrays), self.fleet, spec.target, spec.step)

    @cached_property
    def witnesses(self) -> Witnesses | None:
        """What states and frozen meters are judged by; None if the version learned no states."""
        spec, shared = self.version.spec, self.version.shared
        if not part("habits", shared):
            return None
        profiles = Profiles(**part("profile", shared))
        farms = (self.version.farms.get(site, {}) for site in range(len(self.fleet)))
        return Witnesses(
            with_newcomers(profiles, self.fleet, spec.target, spec.step),
            Habits(**part("habits", shared)).grown(len(self.fleet)),
            WindResponses.stack([part("response", arrays) for arrays in farms]),
        )

    @cached_property
    def durations(self) -> Durations:
        """How long states last, for a version that has `witnesses`."""
        return Durations(**part("durations", self.version.shared))

    @cached_property
    def curves(self) -> FloatArray:
        """Power curves, shape (sites, CURVE_SIZE)."""
        return self._stack("curve", CURVE_SIZE)

    @cached_property
    def conditions(self) -> FloatArray:
        """Mean volatility and mean forecast wind speed (NaN without weather), shape (sites, 2)."""
        usual = self._stack("usual", 2)
        usual[:, 0] = np.nan_to_num(usual[:, 0], nan=known_mean(usual[:, 0], empty=0).item())
        return usual

    def weights(self, sites: IntArray) -> FloatArray:
        """Quantile regressions of `sites`, shape (sites, horizons, error features, quantiles).

        They are a quarter of a version's size, so no second copy is kept for the whole fleet.
        """
        shape = len(self.version.spec.horizons), FEATURE_COUNT, len(LEVELS)
        return self._stack("errors/weights", *shape, sites=sites)

    @cached_property
    def rmse(self) -> FloatArray:
        """Held-out RMSE, shape (sites, horizons)."""
        return self._stack("errors/rmse", len(self.version.spec.horizons))

    @cached_property
    def dependence(self) -> Dependence:
        """Samples that tell how the farms' errors correlate."""
        spec, count, profiles = self.version.spec, len(self.fleet), self.profiles
        errors = self._stack("errors/samples", len(spec.horizons), SAMPLES, missing=np.int8(0))
        return Dependence(
            errors=unpack(errors, count, np.array(spec.horizons)),
            changes=unpack(self.version.shared["changes"], count, variogram_lags(spec.step)[1:]),
            usual=np.where(np.isnan(self.rmse), known_mean(self.rmse, empty=0), self.rmse),
            variance=profiles.variance[:, 0],
            explained=profiles.variogram[:, 0, 1:].sum(axis=0) / profiles.variance[:, 0].sum(),
        )

    def _stack(
        self, name: str, *shape: int, missing: Any = _UNKNOWN, sites: IntArray | None = None
    ) -> NDArray[Any]:
        """A row for each of `sites`, or for the whole fleet, with the type of `missing`."""
        rows = range(len(self.fleet)) if sites is None else sites.tolist()
        table = np.full((len(rows), *shape), missing)
        for row, site in enumerate(rows):
            if name in (parameters := self.version.farms.get(site, {})):
                table[row] = parameters[name]
        return table
