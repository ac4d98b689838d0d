"""While a worker is connected to the broker, it says so in the store and looks for lost shards."""

import logging
from contextlib import suppress
from typing import Any

from celery import bootsteps

from galecast.config import Config
from galecast.coordinator.dispatch import sweep
from galecast.domain.errors import ServiceError
from galecast.store import workers
from galecast_workers.connections import PerProcess

log = logging.getLogger(__name__)

_EVERY = 2.0
_LIFETIME = 10


def presence_step(config: Config, name: str, queue: str, processes: int) -> type:
    """A consumer step. It runs on the event loop and keeps no database connection, because the
    main process forks whenever it replaces a child."""
    services = PerProcess(config, pooled=False)

    def beat() -> None:
        try:
            with services().store.transaction() as db:
                workers.announce(db, name, queue, processes, _LIFETIME)
            sweep(services())
        except ServiceError as error:
            log.warning("%s", error)

    class Presence(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            log.info("%s is ready.", name)
            beat()
            self.timer = consumer.timer.call_repeatedly(_EVERY, beat)

        def stop(self, consumer: Any) -> None:
            if self.timer is not None:
                self.timer.cancel()

        def shutdown(self, consumer: Any) -> None:
            self.stop(consumer)
            with suppress(ServiceError), services().store.transaction() as db:
                workers.retire(db, name)

    return Presence
