"""Lets a fit reuse its memory. Fresh pages for each large array cost several percent of a refit."""

import ctypes

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """Serve every array from one heap that never shrinks by itself. Only glibc has these knobs."""
    if hasattr(_LIBC, "malloc_trim"):
        for option, value in ((_TRIM_THRESHOLD, -1), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            _LIBC.mallopt(option, value)


def return_freed_memory() -> None:
    """Give the heap's free pages back, so that an idle worker stays small."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
