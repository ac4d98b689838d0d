"""Each process's own connections."""

import os
from contextlib import ExitStack
from functools import cache

from galecast.config import Config, seconds
from galecast.coordinator.services import Services
from galecast.store.database import Store


class PerProcess:
    """Opens services on first use in each process, so that no connection crosses a fork."""

    def __init__(self, config: Config, *, pooled: bool = True, patient: bool = False) -> None:
        """Unless `patient`, a transaction is ended when this process is silent for a lease."""

        @cache
        def open_for(pid: int) -> Services:
            patience = 0 if patient else seconds(config.lease)
            store = Store(str(config.database_url), pooled=pooled, patience=patience)
            return Services(config, store, ExitStack())

        self._open_for = open_for

    def __call__(self) -> Services:
        return self._open_for(os.getpid())
