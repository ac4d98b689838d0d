"""Ends a child process whose supervisor was killed, since nobody else would."""

import os
import signal
from threading import Thread

LIFELINE = "GALECAST_LIFELINE"
"""When set, standard input is a pipe that the supervisor holds open and never writes to."""


def end_with_supervisor() -> None:
    """Kill this process and its group once the supervisor is gone, whatever it is doing then."""
    if os.environ.pop(LIFELINE, None):
        Thread(target=_watch, daemon=True).start()


def _watch() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)
