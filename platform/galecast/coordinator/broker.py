"""The broker, which carries nothing but the ids of shards."""

from contextlib import suppress
from typing import Any

from galecast.domain.errors import InputError, ServiceError
from galecast.logs import redact

SHARD_TASK = "galecast.run_shard"
QUEUES = {"fit": ("prepare", "fit", "publish"), "forecast": ("forecast",)}
"""The stages on each queue. Forecasts have their own, so that a refit never delays them."""


def celery_settings(url: str, store_id: str) -> dict[str, Any]:
    """What senders and workers must agree on."""
    if url.startswith("unix://"):
        url = url.replace("unix", "redis+socket", 1)
    if not url.startswith(("redis://", "rediss://", "redis+socket://", "sentinel://")):
        raise InputError("The broker URL must look like redis://:password@host:6379/0.")
    return {
        "broker_url": url,
        # These two outrank CELERY_BROKER_URL, which may be set for another application.
        "broker_read_url": url,
        "broker_write_url": url,
        "broker_transport_options": {
            # Stores that share a Redis must not take each other's shards.
            "global_keyprefix": f"galecast:{store_id}:",
            "socket_timeout": 10,
            "socket_connect_timeout": 5,
            "max_retries": 1,
        },
        "task_serializer": "json",
        "accept_content": ["json"],
        "task_ignore_result": True,
        "task_publish_retry": False,
        "timezone": "UTC",
    }


class Broker:
    """Sends shards by task name. Its connections must not cross a fork."""

    def __init__(self, url: str, store_id: str) -> None:
        from celery import Celery

        self._app = Celery(set_as_current=False, fixups=[])
        self._app.conf.update(celery_settings(url, store_id))

    def send(self, shard_id: int, stage: str) -> None:
        queue = next(name for name, stages in QUEUES.items() if stage in stages)
        try:
            self._app.send_task(SHARD_TASK, args=[shard_id], queue=queue)
        except Exception as error:
            raise _unreachable(error) from None

    def waiting(self, queue: str) -> int:
        """How many messages no worker has taken yet."""
        try:
            with self._app.connection_for_write() as connection:
                return int(connection.default_channel.queue_declare(queue).message_count)
        except Exception as error:
            raise _unreachable(error) from None

    def close(self) -> None:
        with suppress(OSError):
            self._app.pool.force_close_all(close_pool=False)
            self._app.close()


def _unreachable(error: Exception) -> ServiceError:
    return ServiceError(f"The broker cannot be used: {redact(str(error))}")
