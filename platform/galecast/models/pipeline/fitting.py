"""The stages of a fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.explanation import Terms
from galecast.domain.fleet import Fleet
from galecast.domain.forecast import QUANTILES
from galecast.domain.grid import TimeGrid
from galecast.domain.history import History, Needs
from galecast.domain.spec import ModelSpec
from galecast.models.base import FarmFit, NotEnoughDataError, Training
from galecast.models.pipeline.version import Version, nest, part
from galecast.models.registry import create_model
from galecast.models.screening import screen

Fits = Sequence[FarmFit | None] | None


def carry_forward(history: History) -> History:
    values = history.values
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    filled = np.nan_to_num(np.take_along_axis(values, last, axis=1), nan=0.3)
    return replace(history, values=filled)


@dataclass(frozen=True, eq=False)
class Shard:
    model: Any
    training: Training


class Fitting:
    def __init__(self, spec: ModelSpec) -> None:
        self.model = create_model(spec)
        self.spec = replace(spec, settings=self.model.settings.model_dump(mode="json"))

    def needs(self) -> Needs:
        return self.model.needs() | Needs(lookback=24)

    def prepare_needs(self) -> Needs:
        return self.model.prepare_needs()

    def _training(self, history: History) -> Training:
        targets: FloatArray = np.where(screen(history), history.values, np.nan)
        first, end = self.needs().lookback, history.grid.size - self.spec.horizons[-1]
        checks = np.arange(first, end, max(1, history.grid.size // 8000))
        return Training(carry_forward(history), targets, checks)

    def prepare(self, history: History, window: TimeGrid) -> Arrays:
        return nest("model", self.model.prepare(self._training(history)))

    def sites(self, shared: Arrays, farms: IntArray) -> IntArray:
        own = part("model", shared)
        return np.unique(np.concatenate([farms, *(self.model.sites(own, int(f)) for f in farms)]))

    def open_shard(self, history: History, shared: Arrays, farms: IntArray) -> Shard:
        training = self._training(history)
        return Shard(self.model.open_shard(training, part("model", shared), farms), training)

    def fit_group(self, shard: Shard, farm: int, horizons: IntArray) -> FarmFit | None:
        try:
            return self.model.fit_farm(shard.model, farm, horizons)
        except NotEnoughDataError:
            return None

    def finish_farm(self, shard: Shard, farm: int, fits: Fits) -> Arrays:
        whole = [fit for fit in fits or () if fit is not None]
        if not fits or len(whole) < len(fits):
            return {"groups": np.array([0])}
        training = shard.training
        targets = training.targets[training.history.row(farm)]
        errors = targets[training.checks + self.model.horizons[:, None]]
        errors = errors - np.concatenate([fit.held_out for fit in whole])
        errors[np.isnan(errors).all(axis=1)] = 0
        arrays = {"groups": np.array([len(whole)])}
        arrays["offsets"] = np.nanquantile(errors, QUANTILES, axis=1).T.copy()
        for group, fit in enumerate(whole):
            arrays |= nest(f"model/{group}", fit.parameters)
        return arrays

    def finish_shard(self, shard: Shard, fits: Mapping[int, Fits]) -> Arrays:
        return {}

    def finish(self, fleet: Fleet, shared: Arrays, evidence: Iterable[Arrays]) -> Arrays:
        return {}

    def terms(self, shared: Arrays, farm: int, parameters: Arrays) -> Terms | None:
        fits = model_parameters(parameters)
        return self.model.terms(part("model", shared), farm, fits) if fits else None


def model_parameters(parameters: Arrays) -> list[Arrays]:
    return [part(f"model/{group}", parameters) for group in range(int(parameters["groups"][0]))]


def fit_version(spec: ModelSpec, history: History, region: str | None = None) -> Version:
    fitting = Fitting(spec)
    shared = fitting.prepare(history, history.grid)
    farms = history.sites if region is None else history.fleet.members[region]
    shard = fitting.open_shard(history.select(fitting.sites(shared, farms)), shared, farms)
    groups = fitting.model.horizon_groups()
    parameters = {
        farm: fitting.finish_farm(shard, farm, [fitting.fit_group(shard, farm, g) for g in groups])
        for farm in farms.tolist()
    }
    return Version(fitting.spec, history.fleet, history.grid.last, shared, {}, parameters, region)
