"""Forecasts from a model version."""

import numpy as np

from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.forecast import NATION, QUANTILES, Forecast
from galecast.domain.history import History, Needs
from galecast.models.pipeline.fitting import Fitting, carry_forward, model_parameters
from galecast.models.pipeline.version import Version, part


class Forecaster:
    def __init__(self, version: Version) -> None:
        self.version = version
        self._fitting = Fitting(version.spec)
        model = self._fitting.model
        self.online = model.online
        fits = {farm: model_parameters(version.farms[farm]) for farm in sorted(version.farms)}
        fits = {farm: groups for farm, groups in fits.items() if groups}
        self._fitted = list(fits)
        self._predictor = model.predictor(version.fleet, part("model", version.shared), fits)

    def needs(self) -> Needs:
        return self._fitting.needs()

    def calibration_span(self, issue_time: int) -> tuple[int, int] | None:
        return None

    def calibrate(self, history: History) -> Arrays:
        return {}

    def forecast(
        self,
        history: History,
        issues: IntArray,
        calibration: Arrays | None = None,
        state: Arrays | None = None,
    ) -> tuple[Forecast, Arrays | None]:
        fleet, filled = history.fleet, carry_forward(history)
        horizons = self._fitting.model.horizons * history.grid.step
        prediction = self._predictor.predict(filled, issues, state)
        last = filled.values[:, issues].T[..., None]
        mean = np.repeat(last, len(horizons), axis=2).astype(float)
        mean[:, self._fitted] = prediction.mean
        top = 1 if history.target == "power" else np.inf
        mean = np.where(np.isnan(mean), last, mean).clip(0, top)
        offsets = np.zeros((len(fleet), len(horizons), len(QUANTILES)))
        offsets[self._fitted] = [self.version.farms[farm]["offsets"] for farm in self._fitted]
        quantiles = (mean[..., None] + offsets).clip(0, top)
        distribution = prediction.distribution if len(self._fitted) == len(fleet) else None
        if distribution is not None:
            quantiles = distribution.quantiles(np.array(QUANTILES))
        times = history.grid.times[issues]
        levels, names = ("farm",) * len(fleet), fleet.names
        available = np.full(mean.shape, np.inf)
        if history.target == "power":
            available = fleet.available_mw(history.sites, times[:, None] + horizons).swapaxes(0, 1)
            mean, quantiles, available = (
                np.concatenate([mw, mw.sum(axis=1, keepdims=True)], axis=1)
                for mw in (mean * available, quantiles * available[..., None], available)
            )
            levels, names = (*levels, "national"), (*names, NATION)
        basis = np.zeros(mean.shape, np.uint8)
        forecast = Forecast(
            times, horizons, levels, names, mean, quantiles, basis, available, distribution
        )
        return forecast, prediction.state
