"""The stages of a fit, as a worker performs them.

Each computes outside any transaction, and returns the function that stores its result.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from galecast.coordinator.fit.building import Building, version_of
from galecast.coordinator.fit.reuse import Update, count_last_readings, find_base
from galecast.coordinator.queue.callbacks import Save
from galecast.coordinator.queue.dispatch import publish_when_fitted
from galecast.coordinator.weather.weighing import Delays, choose_providers
from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.errors import GalecastError
from galecast.domain.history import History
from galecast.domain.times import DAY
from galecast.models.nesting import nest, part
from galecast.pipeline import Fitting
from galecast.pipeline.updating import KeptFarm, days_learned, update_farms, update_grid
from galecast.store.connection.database import Store
from galecast.store.connection.session import Session
from galecast.store.fits import parameters, reusable, versions
from galecast.store.fits.parameters import FittedFarm
from galecast.store.queue import shards
from galecast.store.queue.shards import Claim
from galecast.store.series.histories import HistorySource

log = logging.getLogger(__name__)

# The fleet-wide stage is serial, so it sees only the newest values, but at least a month of them.
PREPARE_VALUES = 12_000_000
PREPARE_SPAN = 30 * DAY


@dataclass(eq=False)
class ShardJob:
    """All that Dask needs to fit a shard; it touches neither the database nor a file."""

    fitting: Fitting
    history: History | None
    shared: Arrays
    farms: IntArray

    def hand_over(self, *, for_good: bool) -> History:
        """The history. It is most of a shard's memory, so the job lets go of it if it may."""
        assert self.history is not None
        history, self.history = self.history, None if for_good else self.history
        return history


@dataclass(frozen=True, eq=False)
class ShardResult:
    """A shard's fitted farms, and the summed errors from which the totals are learned."""

    farms: Sequence[FittedFarm]
    evidence: Arrays


def prepare(store: Store, held: Claim) -> Save:
    """Do the fleet-wide work; the result stores it and adds the shards of farms."""
    with store.snapshot() as db:
        version, fleet = version_of(db, held)
        options: Mapping[str, Any] = shards.request_of(db, held.run_id).request
        delays = Delays(options.get("weather_delays", {}), version.weather_delay)
        base = find_base(db, version, fleet, options)
        if base and not delays.unchanged(db, version.window, base.providers):
            base = None
    fitting, window = Fitting(version.spec), version.window
    steps = max(PREPARE_VALUES // len(fleet), PREPARE_SPAN // window.step)
    recent = window.cut(max(0, window.size - steps), window.size)
    farms = np.arange(len(fleet)) if version.region is None else fleet.members[version.region]
    providers = (
        base.providers if base else choose_providers(store, fleet, version.spec, window, delays)
    )
    with store.snapshot() as db:
        source = HistorySource(fleet, version.spec, fitting.prepare_needs(), providers)
        history = source.load(db, recent)
    update = base and base.update(history, farms)
    shared = dict(fitting.prepare(history))
    del history
    if base and update:
        shared |= {**nest("model", part("model", base.shared)), **update.arrays()}
        version = replace(version, window=window.reaching_back(base.record.window.start))
    elif base:
        providers = choose_providers(store, fleet, version.spec, window, delays)
    with store.snapshot() as db:
        source = HistorySource(fleet, version.spec, fitting.needs(), providers)
        shared |= {**providers.arrays(), "arrivals": source.training_arrivals(db, version.window)}
        if fitting.model.updates and not update:
            shared["last_readings"] = count_last_readings(db, version, fleet)
        building = Building(version, fleet, shared)
        planned = building.shards(db, np.setdiff1d(farms, update.farms if update else []), options)
        if update:
            planned += building.shards(db, update.farms, options, update_grid(window, update.since))

    def save(db: Session) -> None:
        versions.save_shared(db, version.id, shared)
        if base and update:
            versions.inherit(db, version.id, version.window.start, base.totals)
        for own in planned:
            shards.add_shard(db, held.run_id, "fit", options["max_attempts"], own.tolist())

    return save


def fit(store: Store, held: Claim, execute: Callable[[ShardJob], ShardResult]) -> Save:
    """Update a shard's farms, or have `execute` fit them; the result stores their parameters."""
    with store.snapshot() as db:
        version, fleet = version_of(db, held)
        building = Building(version, fleet, versions.load_shared(db, version.id))
        options = shards.request_of(db, held.run_id).request
    farms, update = np.array(held.sites), Update.stored(building.shared)
    fitted: list[FittedFarm] = []
    pieces, evidence = [farms], dict[str, Any]()
    if update and farms[0] in update.farms:
        try:
            fitted = _update(store, building, update, farms)
        except (GalecastError, MemoryError):
            raise
        except Exception:
            log.exception("The update failed, so the shard's farms are fitted in full.")
        # What the full fit kept may have been lost since this run was planned.
        rest = np.setdiff1d(farms, [farm.site for farm in fitted])
        with store.snapshot() as db:
            pieces = building.shards(db, rest, options)
    for piece in pieces:
        with store.snapshot() as db:
            history = building.history(db, piece, version.window)
        job = ShardJob(building.fitting, history, building.shared, piece)
        del history
        result = execute(job)
        fitted, evidence, job.history = [*fitted, *result.farms], dict(result.evidence), None
    keeps = building.fitting.model.updates and options.get("full_refit_after") and not update
    kept = {
        farm.site: (days_learned(farm.arrays), farm.reusable)
        for farm in fitted
        if keeps and farm.arrays and not farm.error
    }

    def save(db: Session) -> None:
        parameters.save_farms(db, version.id, fitted)
        reusable.save(db, version.id, kept)
        if not update:
            shards.save_evidence(db, held.id, parameters.pack(evidence))
        publish_when_fitted(db, held)

    return save


def _update(store: Store, building: Building, update: Update, farms: IntArray) -> list[FittedFarm]:
    """Those of `farms` for which the full fit's work is still there."""
    with store.snapshot() as db:
        found = reusable.load(db, update.base, farms.tolist())
        if not found:
            return []
        grid = update_grid(building.version.window, update.since)
        history = building.history(db, np.array(sorted(found)), grid)
    fitting, shared = building.fitting, building.shared
    kept = {site: KeptFarm(*arrays) for site, arrays in found.items()}
    return [
        FittedFarm(site, arrays, fitting.terms(shared, site, arrays))
        for site, arrays in update_farms(fitting, history, shared, kept, update.since).items()
    ]
