"""Lets a fit reuse its memory. Fresh pages for each large array cost several percent of a refit."""

import ctypes
from threading import Timer

import psutil

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_LARGEST_ON_HEAP = 24 * 2**20


def keep_freed_memory() -> None:
    """Serve a farm's arrays from one heap that never shrinks by itself. Only glibc has these knobs.

    A shard's are larger, and go back when they are freed, since they would leave holes in the heap.
    """
    if hasattr(_LIBC, "malloc_trim"):
        options = {_TRIM_THRESHOLD: -1, _MMAP_THRESHOLD: _LARGEST_ON_HEAP, _ARENA_MAX: 1}
        for option, value in options.items():
            _LIBC.mallopt(option, value)


class IdleTrimmer:
    """A context for work, after which an idle worker gives the heap's free pages back.

    A shard that follows at once needs them again, so this waits for `patience` seconds. After a
    large shard they go back first, since they would add to the next one's peak.
    """

    def __init__(self, patience: float = 3.0, large: int = 2**28) -> None:
        self._patience, self._large = patience, large
        self._timer: Timer | None = None

    def __enter__(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if hasattr(_LIBC, "malloc_trim") and psutil.Process().memory_info().rss > self._large:
            _LIBC.malloc_trim(0)

    def __exit__(self, *_: object) -> None:
        if hasattr(_LIBC, "malloc_trim"):
            self._timer = Timer(self._patience, _LIBC.malloc_trim, [0])
            self._timer.daemon = True
            self._timer.start()
