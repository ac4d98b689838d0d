"""A shard as a Dask graph: shared work, then each farm and group of horizons, then the result."""

import logging
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any
from uuid import uuid4

from dask.task_spec import Task, TaskRef

from galecast.coordinator.fit.building import ShardLostError
from galecast.coordinator.fit.stages import ShardJob, ShardResult
from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.errors import InputError, ServiceError
from galecast.models.base import FarmFit
from galecast.pipeline import Fitting, PipelineShard
from galecast.pipeline.fitting import reusable_arrays
from galecast.store.fits.parameters import FittedFarm

log = logging.getLogger(__name__)

CLUSTER_SILENCE = 30
"""Seconds in which the Dask scheduler must answer."""
_RESULT_LIMIT = 300


@dataclass(frozen=True, eq=False)
class _OpenShard:
    fitting: Fitting
    shared: Arrays
    shard: PipelineShard


_Fit = FarmFit | str | None
"""A string is the error of a fit that failed."""


def _open(job: ShardJob, only_once: bool) -> _OpenShard:
    shard = job.fitting.open_shard(job.hand_over(for_good=only_once), job.shared, job.farms)
    return _OpenShard(job.fitting, job.shared, shard)


def _fit(farm: int, horizons: IntArray, opened: _OpenShard) -> _Fit:
    try:
        return opened.fitting.fit_group(opened.shard, farm, horizons)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        log.exception("The fit of site %d failed.", farm)
        return f"{type(error).__name__}: {error}"


def _finish(farm: int, opened: _OpenShard, *groups: _Fit) -> tuple[FittedFarm, Any]:
    error = next((group for group in groups if isinstance(group, str)), None)
    fits = None if error else [group for group in groups if not isinstance(group, str)]
    arrays = opened.fitting.finish_farm(opened.shard, farm, fits)
    terms = opened.fitting.terms(opened.shared, farm, arrays)
    return FittedFarm(farm, arrays, terms, error, reusable_arrays(fits)), fits


def _collect(opened: _OpenShard, *farms: tuple[FittedFarm, Any]) -> ShardResult:
    evidence = opened.fitting.finish_shard(opened.shard, {farm.site: fits for farm, fits in farms})
    return ShardResult([farm for farm, _ in farms], evidence)


def build_graph(job: ShardJob, only_once: bool) -> tuple[dict[Any, Task], str]:
    """The graph and its final key. Keys are unique, since a cluster may serve many workers.

    A cluster may repeat a task. Where each runs `only_once`, the job's history is given up early.
    """
    token, graph = uuid4().hex, {}

    def add(key: Any, function: Any, *inputs: TaskRef) -> TaskRef:
        graph[key] = Task(key, function, *inputs)
        return TaskRef(key)

    opened = add(f"open-{token}", partial(_open, job, only_once))
    finished = []
    for farm in job.farms.tolist():
        groups = [
            add((f"fit-{token}", farm, group), partial(_fit, farm, horizons), opened)
            for group, horizons in enumerate(job.fitting.model.horizon_groups())
        ]
        finished.append(add((f"finish-{token}", farm), partial(_finish, farm), opened, *groups))
    add(last := f"collect-{token}", _collect, opened, *finished)
    return graph, last


def execute(job: ShardJob, lost: Event, threads: int, scheduler: str | None) -> ShardResult:
    """Run the shard on local threads, or on the cluster at `scheduler`."""
    graph, last = build_graph(job, only_once=scheduler is None)
    result: ShardResult
    if scheduler is None:
        from dask.threaded import get

        def stop_if_lost(*_: object) -> None:
            if lost.is_set():
                raise ShardLostError

        callbacks = [(None, None, stop_if_lost, None, None)]
        result = get(graph, last, num_workers=threads, callbacks=callbacks)
    else:
        try:
            result = _on_cluster(graph, last, lost, scheduler)
        except (OSError, CancelledError) as error:
            # Tasks touch no file or socket, so this is the cluster's failure and not a farm's.
            cause = str(error) or "it does not answer"
            raise ServiceError(f"The Dask cluster at {scheduler} cannot be used: {cause}") from None
    return result


def _on_cluster(graph: dict[Any, Task], last: str, lost: Event, scheduler: str) -> Any:
    import dask
    from distributed import Client

    # The history travels inside the graph rather than by `scatter`, so that the scheduler can
    # give it to another Dask worker when one dies.
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}),
        Client(scheduler, timeout=10, set_as_default=False) as client,
    ):
        future, idle = client.get(graph, last, sync=False), 0
        while not future.done():
            if lost.is_set():
                raise ShardLostError
            # `client.nthreads` would wait for ever on a scheduler that is frozen.
            threads = client.sync(client.scheduler.ncores, callback_timeout=CLUSTER_SILENCE)
            if (idle := 0 if threads else idle + 1) > 60:
                raise ServiceError(f"The Dask cluster at {scheduler} has no workers.")
            # `distributed.wait` would need a default client.
            with suppress(TimeoutError):
                future.exception(timeout=1)
        return future.result(timeout=_RESULT_LIMIT)
