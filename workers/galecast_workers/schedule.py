"""The scheduler: Celery beat, with a small worker of its own for the chores.

Beat only ticks. What is due is decided from the store, which makes a lock on beat unnecessary and
keeps daylight saving out of its arithmetic.
"""

import logging
import time
from collections.abc import Callable
from threading import Lock

from celery import Celery, signals
from celery.beat import EmbeddedService

from galecast.config import Config
from galecast.coordinator.dispatch import send_due
from galecast.coordinator.inbox import empty_inbox, inbox_options
from galecast.coordinator.schedule import apply_retention, plan_due
from galecast.coordinator.scoring import score_forecasts
from galecast.domain.errors import ServiceError
from galecast_workers.connections import PerProcess

log = logging.getLogger(__name__)


def install(app: Celery, config: Config, name: str) -> dict[str, object]:
    """Register the chores, and return the options of the worker that does them."""
    inbox_options(config)
    services = PerProcess(config, patient=True)
    queue = f"chores.{name}"

    def plan() -> None:
        for run_id in plan_due(services().store, config, int(time.time())):
            log.info("Planned run %d.", run_id)
        send_due(services())

    def tidy() -> None:
        score_forecasts(services().store)
        for kind, count in apply_retention(services().store, config, int(time.time())).items():
            if count:
                log.info("Retention deleted %d rows of %s.", count, kind)

    chores: dict[str, tuple[Callable[[], None], float]] = {
        "plan": (plan, 2),
        "inbox": (lambda: empty_inbox(services(), time.time()), 2),
        "tidy": (tidy, 60),
    }
    entries = {}
    for chore, (work, every) in chores.items():
        task = app.task(name=f"galecast.{chore}", shared=False)(_one_at_a_time(work))
        entries[chore] = {"task": task.name, "schedule": every, "options": {"queue": queue}}
    app.conf.update(beat_schedule=entries, beat_scheduler="celery.beat:Scheduler")
    beat = EmbeddedService(app, max_interval=1, thread=True, scheduler_cls="celery.beat:Scheduler")
    signals.worker_ready.connect(lambda **_: beat.start(), weak=False)
    signals.worker_shutdown.connect(lambda **_: beat.is_alive() and beat.stop(), weak=False)
    return {"queues": [queue], "pool_cls": "threads", "concurrency": len(chores) + 1}


def _one_at_a_time(work: Callable[[], None]) -> Callable[[], None]:
    """A tick that finds the last one still at work is skipped, so a long import blocks nothing."""
    busy = Lock()

    def chore() -> None:
        if busy.acquire(blocking=False):
            try:
                work()
            except (ServiceError, OSError) as error:
                log.warning("%s", error)
            finally:
                busy.release()

    return chore
