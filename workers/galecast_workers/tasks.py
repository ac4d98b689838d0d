"""The one task of the fit and forecast queues."""

from functools import partial

from celery import Celery

from galecast.config import Config
from galecast.coordinator.broker import SHARD_TASK
from galecast.coordinator.execution import run_shard
from galecast_workers.connections import PerProcess
from galecast_workers.graph import execute


def install(app: Celery, config: Config, worker: str) -> None:
    services = PerProcess(config)
    on_dask = partial(execute, threads=config.threads, scheduler=config.dask_scheduler)

    def run(shard_id: int) -> None:
        run_shard(services(), shard_id, worker, on_dask)

    app.task(name=SHARD_TASK, shared=False)(run)
