"""Builds and runs a Celery worker, or the scheduler."""

import logging
import os
import time
import warnings
from importlib import import_module

from celery import Celery, signals
from celery.exceptions import CPendingDeprecationWarning

from galecast.config import Config, load_config, seconds, size_in_bytes
from galecast.coordinator.queue.broker import Broker, celery_settings
from galecast.coordinator.queue.dispatch import time_limit
from galecast.coordinator.queue.services import open_services
from galecast.domain.errors import GalecastError, ServiceError
from galecast.logs import configure_logging
from galecast.resources import MEMORY_MARGIN, usable_cores, usable_memory
from galecast.store.connection.outages import OutageError
from galecast.store.queue.workers import name_of
from galecast_workers import tasks
from galecast_workers.children import replace_frozen_children
from galecast_workers.memory import keep_freed_memory
from galecast_workers.presence import Presence, presence_step

log = logging.getLogger(__name__)

_MODULES = {"fit": ["galecast_workers.graph"], "scheduler": ["galecast_workers.schedule"]}
_CELERY_MODULES = ["celery.apps.worker", "celery.concurrency.prefork", "kombu.transport.redis"]


def load(role: str) -> None:
    """Import what the role will need. That takes no configuration, and children inherit it."""
    for name in (*_MODULES.get(role, ()), *_CELERY_MODULES):
        import_module(name)


def create_app(config: Config, store_id: str) -> Celery:
    """The Celery application that serves one store's queues."""
    app = Celery("galecast", fixups=[])
    app.conf.update(
        celery_settings(str(config.broker_url), store_id),
        # Acknowledged late and taken one at a time, so that no worker sits on shards that another
        # could do. Leases in PostgreSQL decide about retries, so no visibility timeout applies.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_proc_alive_timeout=60,
        # Results go through PostgreSQL, so none can still be on its way from a child that died.
        worker_lost_wait=0.1,
    )
    return app


def main(role: str) -> int:
    """Run the `fit` or `forecast` worker, or the `scheduler`, and return its exit status."""
    configure_logging()
    signals.setup_logging.connect(lambda **_: None, weak=False)
    warnings.filterwarnings("ignore", ".*superuser privileges")
    # Shards go on when the broker is lost. Celery warns of that although it is asked for.
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
    try:
        config = load_config()
        app = create_app(config, _await_store(config))
        _check_broker(config)
        name = name_of(role, os.getpid())
        if role == "scheduler":
            from galecast_workers import schedule

            options = schedule.install(app, config, name)
        else:
            processes = _fit_processes(config) if role == "fit" else 1
            app.conf.task_time_limit = time_limit(config, role)
            replace_frozen_children(seconds(config.lease))
            tasks.install(app, config, name)
            app.steps["consumer"].add(presence_step(Presence(config, name, role, processes)))
            options = {"queues": [role], "concurrency": processes}
    except GalecastError as error:
        log.error("%s", error)
        return 1
    if role == "fit":
        # On a shared machine, a forecast takes the processor from a refit.
        os.nice(10)
        keep_freed_memory()
        app.conf.worker_max_memory_per_child = _most_memory(config) >> 10
    elif role == "forecast":
        signals.worker_process_init.connect(_prepare_numba, weak=False)
    worker = app.Worker(
        hostname=name,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        **options,
    )
    worker.start()
    return int(worker.exitcode or 0)


def _prepare_numba(**_: object) -> None:
    """What a child's first kernel would wait for, done while its parent is still connecting."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


def _fit_processes(config: Config) -> int:
    fitting_in_memory = usable_memory() // _most_memory(config)
    return config.processes or max(1, min(usable_cores() // config.threads, fitting_in_memory))


def _check_broker(config: Config) -> None:
    """Log what is wrong in our words, which say how to mend it. Celery then keeps trying."""
    try:
        Broker(str(config.broker_url), "probe").waiting()
    except ServiceError as error:
        log.warning("%s", error)


def _await_store(config: Config) -> str:
    while True:
        try:
            with open_services(config, pooled=False) as services:
                return services.store_id
        except OutageError as error:
            log.warning("%s Trying again.", error)
            time.sleep(1)


def _most_memory(config: Config) -> int:
    """A child that has grown past this is replaced after its shard."""
    return int(MEMORY_MARGIN * size_in_bytes(config.fit_memory))
