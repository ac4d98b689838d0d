"""Splits the sites that measure wind into patches, each with a stationary model of its own."""

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.errors import InputError
from galecast.domain.history import History
from galecast.models.kriging.wind import measured_speeds

FEWEST_VALUES = 24
NO_PATCH = -1


def find_patches(history: History, model: str, largest: int) -> IntArray:
    """The patch of each site of the fleet; `NO_PATCH` where too little wind was measured."""
    fleet = history.fleet
    sites = history.sites[np.isfinite(measured_speeds(history)).sum(axis=1) >= FEWEST_VALUES]
    if not len(sites):
        raise InputError(
            f"{model} needs measured wind speeds, and no site has {FEWEST_VALUES} usable ones in "
            "the window. Load them with `galecast import wind`, or choose another model."
        )
    lost = [fleet.names[site] for site in sites if np.isnan(fleet.positions[site]).any()]
    if lost:
        more = f" and {len(lost) - 3} more" if len(lost) > 3 else ""
        raise InputError(
            f"{model} needs the position of every site that measures wind, and there is none for "
            f"{', '.join(lost[:3])}{more}. Import a farm list with latitude and longitude, or "
            "with x and y in metres."
        )
    patches = np.full(len(fleet), NO_PATCH)
    for patch, members in enumerate(_split(sites, fleet.positions, largest)):
        patches[members] = patch
    return patches


def _split(sites: IntArray, positions: FloatArray, largest: int) -> list[IntArray]:
    """Cut across the longer side, at the widest gap near the middle, so that farms stay whole."""
    if len(sites) <= largest:
        return [sites]
    along = positions[sites, np.ptp(positions[sites], axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    cuts = np.arange(1, len(sites))
    cut = cuts[np.argmax((np.diff(along[order]) + 1e-6) * cuts * (len(sites) - cuts))]
    halves = np.split(sites[order], [cut])
    return [patch for half in halves for patch in _split(half, positions, largest)]
