"""The one interface behind which every forecasting method stands.

A fit has three stages: `prepare` once for the fleet, `open_shard` once for a shard of farms, and
`fit_farm` for each farm and group of horizons. Models work in fractions of available capacity, or
in m/s. Screening, gap filling, fallbacks, bounds, quantiles and totals are the pipeline's work.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.explanation import Contribution, Terms
from galecast.domain.fleet import Fleet
from galecast.domain.forecast import Distribution
from galecast.domain.history import History, Needs, Target
from galecast.domain.spec import ModelSpec


class Settings(BaseModel):
    """A model's `--set` keys. They are stored with each version, so they must survive JSON."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True, eq=False)
class Training:
    """The window to learn from.

    `history.values` are inputs: gaps are filled, so they hold no NaN. `targets` has the same shape
    and is NaN wherever a value was missing or screened out. `held_out_issues` are ascending grid
    positions, the same for every farm of a run, at which out-of-sample predictions are wanted.
    """

    history: History
    targets: FloatArray
    held_out_issues: IntArray

    @property
    def checks(self) -> IntArray:
        """`held_out_issues`, under the name that models written for release 0.1.0 use."""
        return self.held_out_issues


@dataclass(frozen=True, eq=False)
class FarmFit:
    """One farm's fit for one group of horizons.

    With the run's shared arrays, `parameters` suffice to predict the farm. `held_out` has shape
    (horizons of the group, held-out issues): predictions by coefficients that were not fitted on
    those times, NaN where the model has none. Quantiles are learned from them. A model that
    `updates` gets `reusable` back when it is asked to.
    """

    parameters: Arrays
    held_out: FloatArray
    reusable: Arrays = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class KeptFit:
    """What was stored of a `FarmFit`."""

    parameters: Arrays
    reusable: Arrays


@dataclass(frozen=True, eq=False)
class Prediction:
    """`mean` has shape (issues, farms, horizons); NaN hands that value to the fallbacks.

    A `distribution` replaces the learned quantiles of farms. `state` is what an online model has
    learned up to the last issue; it includes `time`, that issue time, as an array of one value.
    `extra`, shaped like `mean`, is error variance beyond that of the held-out forecasts.
    """

    mean: FloatArray
    distribution: Distribution | None = None
    state: Arrays | None = None
    extra: FloatArray | None = None


class Predictor(ABC):
    """A fitted model, arranged once so that predicting a whole fleet is quick."""

    @abstractmethod
    def predict(self, history: History, issues: IntArray, state: Arrays | None) -> Prediction:
        """Predict every fitted farm, in ascending order of site, at ascending grid positions.

        `history` holds every site of the version (row equals site) with gaps filled, and at least
        `Needs.lookback` steps before the first issue. Weather may be NaN or absent. The result
        for an issue depends on nothing later, nothing older than the lookback, and no other
        issue. Only an online model reads `state`, and further back; None stands for the fit's own.
        """

    def explain(
        self, history: History, issue: int, farm: int, horizon: int, state: Arrays | None
    ) -> list[Contribution] | None:
        """Contributions that add up to the prediction `horizon` steps ahead, if there are any."""
        return None


SettingsT = TypeVar("SettingsT", bound=Settings)
ShardT = TypeVar("ShardT")


class Model(ABC, Generic[SettingsT, ShardT]):
    """A method with its settings. Farms and sites are always positions in the whole fleet."""

    settings_type: ClassVar[type[Settings]] = Settings
    targets: ClassVar[tuple[Target, ...]] = ("power",)
    online: ClassVar[bool] = False
    shard_size: ClassVar[int] = 64
    believes_repeats: ClassVar[bool] = False
    """Whether readings are taken as they come, blind to frozen meters, states and storms."""
    bridges_delays: ClassVar[bool] = False
    """Whether a late farm is forecast from its last reading, with horizons fitted for that."""
    ignores_other_sites: ClassVar[bool] = False
    """Whether a shard may hold further sites, with empty series, to spare copying weather."""
    keeps_history: ClassVar[bool] = True
    """Whether what `open_shard` gives may hold on to the weather and measured series."""
    updates: ClassVar[bool] = False
    """Whether it has `update`, so that most nights need no full fit."""

    def __init__(self, spec: ModelSpec, settings: SettingsT) -> None:
        self.spec = spec
        self.settings = settings
        self.horizons: IntArray = np.array(spec.horizons, dtype=np.int64)

    @abstractmethod
    def needs(self) -> Needs:
        """What shards and predictions read."""

    def pools_errors(self) -> bool:
        """Whether a network for the whole fleet learns to correct the held-out errors."""
        return False

    def prepare_needs(self) -> Needs:
        """What `prepare` reads. It sees the whole fleet, so ask for little."""
        return Needs()

    def prepare(self, training: Training) -> Arrays:
        """Fleet-wide work. For a large fleet the window is cut to its most recent part."""
        return {}

    def sites(self, shared: Arrays, farm: int) -> IntArray:
        """The sites that must be loaded to fit `farm`."""
        return np.array([farm])

    def horizon_groups(self) -> Sequence[IntArray]:
        """Consecutive parts of `horizons`; each farm and part is one Dask task."""
        return [self.horizons]

    @abstractmethod
    def open_shard(self, training: Training, shared: Arrays, farms: IntArray) -> ShardT:
        """Work that the farms of a shard share. The result is picklable and then only read."""

    @abstractmethod
    def fit_farm(self, shard: ShardT, farm: int, horizons: IntArray) -> FarmFit:
        """Fit deterministically, on any thread. Raise `NotEnoughDataError` if that is so."""

    def update(
        self, training: Training, fits: Mapping[int, Sequence[KeptFit]], since: int
    ) -> Mapping[int, Sequence[Arrays]]:
        """New parameters for each farm and group, whose `fits` saw up to the grid position `since`.

        `training` holds only the last weeks.
        """
        raise NotImplementedError

    @abstractmethod
    def predictor(
        self, fleet: Fleet, shared: Arrays, fits: Mapping[int, Sequence[Arrays]]
    ) -> Predictor:
        """From each fitted farm's parameters, one entry per horizon group. Never empty."""

    def terms(self, shared: Arrays, farm: int, fits: Sequence[Arrays]) -> Terms | None:
        """The farm's coefficients, if the model is linear."""
        return None


class NotEnoughDataError(Exception):
    """A farm's history cannot support the model, so the fallbacks serve it."""


AnyModel = Model[Any, Any]
