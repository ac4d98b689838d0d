"""Keeps the arrays of several parts of a model in one flat mapping."""

from galecast.domain.arrays import Arrays


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays under names that cannot clash with those of another part."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    """What `nest` put under `prefix`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
