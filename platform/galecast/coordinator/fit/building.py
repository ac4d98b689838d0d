"""A version while it is being built: how its farms are sharded, and what each shard loads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from galecast.coordinator.fit.sharding import shards_at_once, split_farms, within_memory
from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.halves import compact_size
from galecast.domain.history import History
from galecast.domain.providers.selection import Providers
from galecast.pipeline import Fitting
from galecast.pipeline.shard_memory import ShardMemory
from galecast.store.connection.session import Session
from galecast.store.fits import versions
from galecast.store.fits.versions import VersionRecord
from galecast.store.queue import workers
from galecast.store.queue.shards import Claim
from galecast.store.series.histories import HistorySource
from galecast.store.series.weather import weather_variables

# An update does little for each farm, so that loading its neighbours would outweigh a small shard.
_UPDATE_SHARDS = 2


class ShardLostError(Exception):
    """The shard was reassigned, or its run has ended."""


def version_of(db: Session, held: Claim) -> tuple[VersionRecord, Fleet]:
    """The version that a shard's run is building, and the fleet as it was when planned."""
    if (version := versions.of_run(db, held.run_id)) is None:
        raise ShardLostError
    return version, versions.load_fleet_of(db, version.id)


@dataclass(frozen=True, eq=False)
class Building:
    """A `version` of a `fleet` whose `shared` parameters are known."""

    version: VersionRecord
    fleet: Fleet
    shared: Arrays

    @cached_property
    def fitting(self) -> Fitting:
        """The stages of its model."""
        return Fitting(self.version.spec)

    def history(self, db: Session, farms: IntArray, grid: TimeGrid) -> History:
        """What a shard of `farms` reads over `grid`."""
        sites = self.fitting.sites(self.shared, farms)
        if "arrivals" not in self.shared:  # The fit was begun by release 0.1.0.
            return self._source.load(db, grid, sites)
        return self._source.load_training(db, grid, self.shared["arrivals"], sites)

    def shards(
        self, db: Session, farms: IntArray, options: Mapping[str, Any], part: TimeGrid | None = None
    ) -> list[IntArray]:
        """`farms` in shards within a run's `options`. An update reads a `part` of the window."""
        if not len(farms):
            return []
        fitting, needs, grid = self.fitting, self.fitting.needs(), part or self.version.window
        names = [name for name in weather_variables(db) if needs.wants(name)]
        slots = self._source.vintages(grid, self.shared["arrivals"]).offsets[-1] if names else 0
        layers = compact_size(names, needs.previous_run)
        memory = ShardMemory.of(fitting, len(self.fleet), grid.size, int(slots), layers)
        processes = sum(one.processes for one in workers.alive(db) if one.queue == "fit")
        size = options["shard_size"] or fitting.model.shard_size * (_UPDATE_SHARDS if part else 1)
        at_once = shards_at_once(len(farms), processes)

        def split(some: IntArray, most: int) -> list[IntArray]:
            return split_farms(
                some, self.fleet.positions,
                lambda farm: fitting.sites(self.shared, np.array([farm])), most,
                at_once if len(some) == len(farms) else 2,
            )  # fmt: skip

        def peak(shard: IntArray) -> int:
            return memory.peak(len(fitting.sites(self.shared, shard)), len(shard))

        return within_memory(farms, split, peak, size, options.get("fit_memory", np.inf))

    @property
    def _source(self) -> HistorySource:
        providers = Providers.stored(self.shared, self.version.weather_delay)
        return HistorySource(self.fleet, self.version.spec, self.fitting.needs(), providers)
