"""Groups farms into shards of neighbours, so that each shard loads few sites."""

import logging
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.errors import InputError
from galecast.numerics.clustering.bisection import along_longer_side, bisect
from galecast.resources import GIB, MEMORY_MARGIN, usable_memory

log = logging.getLogger(__name__)

_SHRINKING = 0.85
_WORTH_SAVING = 1.15
# A smaller shard would mostly load and screen its neighbours.
_WORTH_A_SHARD = 48


def shards_at_once(farms: int, processes: int) -> int:
    """One for each process, as far as that is worth it, and at least two."""
    return max(2, min(processes, farms // _WORTH_A_SHARD))


def split_farms(
    farms: IntArray, positions: FloatArray, sites_of: Callable[[int], IntArray], size: int,
    at_once: int = 2,
) -> list[IntArray]:  # fmt: skip
    """Ascending shards of at most `size` farms, whose number is a multiple of `at_once`.

    The fleet is halved again and again: across its longer side if every farm has a position,
    and otherwise between the farms that read the most different sites.
    """
    count = min(len(farms), at_once * math.ceil(len(farms) / size / at_once))
    if np.isfinite(positions[farms]).all():
        return bisect(farms, lambda part: along_longer_side(positions[part]), count=count)
    needed = [sites_of(int(farm)) for farm in farms]
    bounds = np.cumsum([0, *map(len, needed)])
    reads = sparse.csr_array((np.ones(bounds[-1]), np.concatenate(needed), bounds))
    return bisect(
        farms, lambda part: _along_main_axis(reads[np.searchsorted(farms, part)]), count=count
    )


def within_memory(
    farms: IntArray, split: Callable[[IntArray, int], list[IntArray]],
    peak: Callable[[IntArray], int], size: int, budget: float,
) -> list[IntArray]:  # fmt: skip
    """Few shards, of at most `size` farms, whose `peak` bytes are within the `budget`.

    `split` divides farms into shards of at most so many. Even one farm needs its neighbours, so
    where no shards are small enough, those are taken beyond which smaller ones would save little.
    A budget that the machine cannot afford is lowered.
    """
    usable, tried = usable_memory(), []
    affordable = usable / MEMORY_MARGIN
    limit = "fit_memory allows" if budget <= affordable else "the worker can spare"
    budget = min(budget, affordable)
    while size:
        even = split(farms, size)
        # Shards amid the fleet have the most neighbours, and need not set the size of all others.
        shards = [
            half
            for shard in even
            for half in (split(shard, size) if peak(shard) > budget else [shard])
        ]
        tried.append((max(map(peak, shards)), shards))
        if len(shards) == len(even) and tried[-1][0] <= budget:
            break
        size = int(_SHRINKING * max(map(len, even)))
    if fitting := [shards for needed, shards in tried if needed <= budget]:
        return min(fitting, key=len)
    least = min(needed for needed, _ in tried)
    enough = max(least, min(_WORTH_SAVING * least, usable))
    needed, shards = next(one for one in tried if one[0] <= enough)
    problem = f"A shard of this fit needs about {needed / GIB:.1f} GiB"
    remedy = "Shorten the window or the horizons, or read fewer neighbours."
    if needed > usable:
        raise InputError(f"{problem}, and the worker has {usable / GIB:.1f}. {remedy}")
    log.warning("%s, which is more than %s. %s", problem, limit, remedy)
    return shards


def _along_main_axis(reads: sparse.csr_array) -> FloatArray:
    """Power iteration: each farm moves to the mean place of the farms that share its sites."""
    place: FloatArray = np.random.default_rng(0).standard_normal(reads.shape[0])
    weight = reads @ (reads.T @ np.ones(len(place)))
    for _ in range(200):
        place = reads @ (reads.T @ place) / weight
        place -= np.average(place, weights=weight)
        place /= np.abs(place).max() or 1
    return place
