"""Small fleets whose dependence on each other and on the weather is known."""

import numpy as np
from scipy.signal import lfilter

from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.history import History
from galecast.domain.weather import Weather, components

AHEAD = 24


def wandering(sites, size, seed=0, memory=0.9):
    """Independent AR(1) series about 0.5, with a standard deviation of 0.1."""
    shocks = np.random.default_rng(seed).normal(0, 0.1 * (1 - memory**2) ** 0.5, (sites, size))
    return 0.5 + lfilter([1], [1, -memory], shocks)


def history_of(values, step=3600, target="power", speed=None, direction=270.0):
    """`speed` and `direction` broadcast to the values, and are known in advance."""
    values = np.atleast_2d(values).astype(np.float32)
    sites, size = values.shape
    weather = None
    if speed is not None:
        wind = [np.broadcast_to(part, values.shape) for part in components(speed, direction)]
        u, v = (np.pad(part, [(0, 0), (0, AHEAD)], "edge").astype(np.float32) for part in wind)
        times = step * np.arange(size + AHEAD)
        weather = Weather(np.arange(size), times, 0, AHEAD, {"u": u, "v": v}, {}, None, True)
    fleet = Fleet.of(tuple(f"farm{site}" for site in range(sites)))
    return History(fleet, np.arange(sites), TimeGrid(0, step, size), target, values, weather)
