"""`blend` behind the model interface.

One ensemble serves all of a farm's horizons, so a farm has one fit. It holds gale's arrays for
each of its groups of horizons under `linear0.`, `linear1.` and so on, and, if trees were grown,
the `trees.` arrays with their `scale`, `guide` (the weather site), `height` and `neighbours`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.explanation import Terms
from galecast.domain.fleet import Fleet
from galecast.domain.history import History, Needs, Target
from galecast.domain.spec import ModelSpec
from galecast.models.base import FarmFit, Model, Training
from galecast.models.blend.boosting import CASES, boost, out_of_fold
from galecast.models.blend.features import SEASON, Features
from galecast.models.blend.predictor import BlendPredictor
from galecast.models.gale.columns import NEAR
from galecast.models.gale.fitting import FittedVariants
from galecast.models.gale.model import Gale
from galecast.models.gale.settings import GaleSettings
from galecast.models.gale.shard import GaleShard
from galecast.models.inputs.lags import leads
from galecast.models.inputs.power_curves import SEASONAL_SPAN, second_height
from galecast.models.inputs.splits import thin
from galecast.numerics.regression.trees import average


class BlendSettings(GaleSettings):
    """The `--set` keys of `blend`."""

    trees: int = Field(
        100, ge=1, le=2000, description="Trees in each of a farm's four boosted ensembles."
    )


@dataclass(frozen=True, eq=False)
class BlendShard:
    """gale's shard, and the history from which the trees read the wind."""

    linear: GaleShard
    history: History


class Blend(Model[BlendSettings, BlendShard]):
    """`gale`, plus trees for each farm that learn from gale's held-out errors."""

    settings_type = BlendSettings
    targets: ClassVar[tuple[Target, ...]] = Gale.targets
    shard_size = 16
    bridges_delays = True
    ignores_other_sites = True

    def __init__(self, spec: ModelSpec, settings: BlendSettings) -> None:
        super().__init__(spec, settings)
        self._gale = Gale(spec, settings)

    def needs(self) -> Needs:
        return self._gale.needs()

    def pools_errors(self) -> bool:
        return self.settings.pooled

    def prepare(self, training: Training) -> Arrays:
        return self._gale.prepare(training)

    def sites(self, shared: Arrays, farm: int) -> IntArray:
        return self._gale.sites(shared, farm)

    def open_shard(self, training: Training, shared: Arrays, farms: IntArray) -> BlendShard:
        return BlendShard(self._gale.open_shard(training, shared, farms), training.history)

    def fit_farm(self, shard: BlendShard, farm: int, horizons: IntArray) -> FarmFit:
        bands = [self._gale.fit_linear(shard.linear, farm, h) for h in self._gale.horizon_groups()]
        candidates = bands[0].candidates
        weather_site, height = -1, 0
        if candidates.weather_site is not None:
            weather_site, height = (
                candidates.weather_site,
                second_height(shard.linear.curves[shard.linear.rows(candidates.weather_site)]),
            )
        features = Features(farm, weather_site, height, candidates.neighbours[:NEAR])
        fits = [band.to_fit(also=features.neighbours) for band in bands]
        arrays = {
            f"linear{band}.{name}": array
            for band, fit in enumerate(fits)
            for name, array in fit.parameters.items()
        }
        linear = FarmFit(arrays, np.vstack([fit.held_out for fit in fits]))
        return self._add_trees(shard, features, bands, linear)

    def predictor(
        self, fleet: Fleet, shared: Arrays, fits: Mapping[int, Sequence[Arrays]]
    ) -> BlendPredictor:
        linear = {farm: self._linear(parts[0]) for farm, parts in fits.items()}
        return BlendPredictor(self._gale.predictor(fleet, shared, linear), fits)

    def terms(self, shared: Arrays, farm: int, fits: Sequence[Arrays]) -> Terms | None:
        """Those of the linear part."""
        return self._gale.terms(shared, farm, self._linear(fits[0]))

    def _linear(self, fit: Arrays) -> list[Arrays]:
        bands: dict[int, dict[str, FloatArray]] = {}
        for key, array in fit.items():
            if key.startswith("linear"):
                band, name = key.removeprefix("linear").split(".", 1)
                bands.setdefault(int(band), {})[name] = array
        return [bands[band] for band in sorted(bands)]

    def _add_trees(
        self, shard: BlendShard, features: Features, bands: list[FittedVariants], linear: FarmFit
    ) -> FarmFit:
        base, horizons = bands[0].shard, self.horizons
        series = base.targets[base.rows(features.farm)]
        observed = base.first + np.flatnonzero(np.isfinite(series[base.first :]))
        seasonal = np.ptp(observed) * self.spec.step >= SEASONAL_SPAN

        def cases(issues: IntArray, ahead: IntArray, first: FloatArray) -> FloatArray:
            table = features.of(shard.history, base.design, issues, ahead, first)
            if not seasonal:
                table[:, SEASON] = 0
            return table

        def where_weather_known(issues: IntArray, first: FloatArray) -> FloatArray:
            if features.weather_site < 0:
                return first
            weather = shard.history.weather
            assert weather is not None
            u = weather.values["u"][shard.history.row(features.weather_site)]
            return np.where(np.isnan(u[weather.now[issues] + horizons[:, None]]), np.nan, first)

        issues = thin(observed, CASES)
        first = np.vstack([band.held_out(issues) for band in bands])
        boosted = boost(
            leads(series, issues, horizons).T - where_weather_known(issues, first),
            base.folds[issues],
            lambda row, column: cases(issues[column], horizons[row], first[row, column]),
            self.settings.trees,
        )
        if boosted is None or not boosted.scale.any():
            return linear
        held_out = linear.held_out.copy()
        row, column = np.nonzero(np.isfinite(where_weather_known(base.held_out_issues, held_out)))
        held_out_issues = base.held_out_issues[column]
        held_out_cases = cases(held_out_issues, horizons[row], held_out[row, column])
        guess = out_of_fold(boosted.trees, held_out_cases, base.folds[held_out_issues])
        held_out[row, column] += boosted.single_scale[row] * guess
        arrays = {
            **linear.parameters,
            **average(boosted.trees).to_arrays(),
            "scale": boosted.scale,
            **features.to_arrays(),
        }
        return FarmFit(arrays, held_out)
