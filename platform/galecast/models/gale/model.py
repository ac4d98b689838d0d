"""`gale` behind the model interface."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.explanation import Terms
from galecast.domain.fleet import Fleet
from galecast.domain.history import Needs, Target
from galecast.models.base import FarmFit, KeptFit, Model, Training
from galecast.models.gale.columns import CandidateFeatures
from galecast.models.gale.expected_power import reach
from galecast.models.gale.fitting import FittedVariants, fit
from galecast.models.gale.panel import MEMORY_HOURS
from galecast.models.gale.predictor import GalePredictor
from galecast.models.gale.settings import GaleSettings
from galecast.models.gale.shard import GaleShard, open_shard
from galecast.models.gale.terms import terms
from galecast.models.gale.updating import update
from galecast.models.inputs.lags import chosen_lags
from galecast.models.inputs.power_curves import curve_needs, steps_per_hour
from galecast.models.inputs.selection import select_sites
from galecast.models.inputs.splits import horizon_bands

BAND_HOURS = 6


class Gale(Model[GaleSettings, GaleShard]):
    """Power curves, a Lasso over the farm and its neighbours, and gains by output level."""

    settings_type = GaleSettings
    targets: ClassVar[tuple[Target, ...]] = ("power", "wind_speed")
    # Every shard fits the curves of its neighbours too, so larger ones waste less.
    shard_size = 192
    bridges_delays = True
    ignores_other_sites = True
    keeps_history = False
    updates = True

    @property
    def lags(self) -> tuple[int, ...]:
        """The steps before the issue time that are read, ascending."""
        return tuple(chosen_lags(self.settings.lags, self.spec.step).tolist())

    @property
    def hour(self) -> int:
        """Steps in an hour."""
        return steps_per_hour(self.spec.step)

    def needs(self) -> Needs:
        measured = {"wind_direction", "pressure"} if self.spec.target == "wind_speed" else set()
        needs = Needs(max(MEMORY_HOURS * self.hour, self.lags[-1]), measured=frozenset(measured))
        if not self.settings.weather:
            return needs
        # Averaging the two newest runs pays where weather matters most, and doubles what is loaded.
        far = bool(self.horizons[-1] > BAND_HOURS * self.hour)
        return needs | replace(
            curve_needs(self.spec.step, *reach(self.spec.step)), previous_run=far
        )

    def pools_errors(self) -> bool:
        return self.settings.pooled

    def prepare(self, training: Training) -> Arrays:
        return {"sites": select_sites(training, self.horizons, self.settings.neighbours)}

    def sites(self, shared: Arrays, farm: int) -> IntArray:
        sites: IntArray = shared["sites"][farm]
        return sites

    def horizon_groups(self) -> Sequence[IntArray]:
        return horizon_bands(self.horizons, BAND_HOURS * self.hour)

    def open_shard(self, training: Training, shared: Arrays, farms: IntArray) -> GaleShard:
        ranking = {int(farm): self.sites(shared, farm)[1:] for farm in farms}
        lookback, longest = self.needs().lookback, int(self.horizons[-1])
        return open_shard(training, ranking, lookback, longest, self.settings.weather)

    def fit_farm(self, shard: GaleShard, farm: int, horizons: IntArray) -> FarmFit:
        return self.fit_linear(shard, farm, horizons).to_fit()

    def fit_linear(self, shard: GaleShard, farm: int, horizons: IntArray) -> FittedVariants:
        """A farm's regressions, with the fits that leave out a fold still attached."""
        shard, neighbours = shard.for_farm(farm), tuple(shard.ranking[farm].tolist())
        weather_site = shard.weather_sites.get(farm)
        far = bool(horizons[0] > BAND_HOURS * self.hour)
        inputs = frozenset(shard.panel.series)
        candidates = CandidateFeatures(
            int(farm), neighbours, weather_site, inputs, self.lags, self.hour, far
        )
        return fit(shard, candidates, horizons, self.settings.penalty)

    def update(
        self, training: Training, fits: Mapping[int, Sequence[KeptFit]], since: int
    ) -> Mapping[int, Sequence[Arrays]]:
        return update(training, fits, since, self.needs().lookback)

    def predictor(
        self, fleet: Fleet, shared: Arrays, fits: Mapping[int, Sequence[Arrays]]
    ) -> GalePredictor:
        return GalePredictor(fits, self.horizons, self.needs().lookback)

    def terms(self, shared: Arrays, farm: int, fits: Sequence[Arrays]) -> Terms | None:
        return terms(fits, self.spec.target)
