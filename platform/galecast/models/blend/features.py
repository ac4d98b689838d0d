"""What the trees see. Stored trees name features by position, so the order never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from galecast.domain.arrays import FloatArray, IntArray
from galecast.domain.history import History
from galecast.domain.times import DAY
from galecast.models.curves import steps_per_hour
from galecast.models.gale.columns import ONE, ZERO, Input, Read
from galecast.models.gale.outlook import has_wind

Design: TypeAlias = Callable[[IntArray, IntArray, IntArray], FloatArray]
"""From reads, issues and the steps by which each issue's weather is read later, to a design."""


@dataclass(frozen=True, eq=False)
class Features:
    """`guide` is the site whose weather stands for the farm's, or -1 without weather."""

    farm: int
    guide: int
    neighbours: tuple[int, ...]

    def of(
        self, history: History, design: Design, issues: IntArray, ahead: IntArray, first: FloatArray
    ) -> FloatArray:
        """Shape (cases, features). A case is an issue, a horizon `ahead` and gale's forecast."""
        hour, now = steps_per_hour(history.grid.step), np.zeros_like(ahead)

        def read(pairs: list[tuple[Read, Read]], later: IntArray = now) -> FloatArray:
            reads = np.array([(*pair, ONE) for pair in pairs], np.int32).reshape(-1, 3, 3)
            return design(reads, issues, later)

        latest = (Input.OBSERVED, self.farm, 0)
        own = read(
            [(latest, ZERO)]
            + [(latest, (Input.OBSERVED, self.farm, -lag)) for lag in (1, 2)]
            + [(latest, (name, self.farm, 0)) for name in (Input.MEAN_3H, Input.MEAN_12H)]
        )
        gaps = read([((Input.OBSERVED, site, 0), latest) for site in self.neighbours])
        trends = read(
            [((Input.OBSERVED, s, 0), (Input.OBSERVED, s, -hour)) for s in self.neighbours]
        )
        time = history.grid.start + (issues + ahead) * history.grid.step
        rows = [
            first,
            ahead,
            time % DAY,
            first - own[0],
            *own,
            gaps.sum(axis=0),
            trends.sum(axis=0),
        ]
        if history.target == "wind_speed":
            pressure = (Input.PRESSURE, self.farm, 0)
            pairs = [((name, self.farm, 0), ZERO) for name in (Input.WIND_EAST, Input.WIND_NORTH)]
            pairs.append((pressure, (Input.PRESSURE, self.farm, -3 * hour)))
            rows += [*read(pairs + [((Input.PRESSURE, s, 0), pressure) for s in self.neighbours])]
        if self.guide < 0:
            return np.array([*rows, *gaps, *trends], np.float32).T

        expected = (Input.EXPECTED, self.guide, 0)
        ramp = (Input.EXPECTED, self.guide, hour), (Input.EXPECTED, self.guide, -hour)
        others = [((Input.EXPECTED, site, 0), expected) for site in self.neighbours]
        then = read([(expected, ZERO), ramp, *others], ahead)
        surprise, bias = read([(latest, expected), ((Input.ERROR_12H, self.farm, 0), ZERO)])
        rows += [surprise, bias, then[0] - first, then[0] - own[0] + surprise, *then[1:]]
        rows += [then[2:].sum(axis=0), *self._wind(history, issues, ahead)]
        return np.array(rows, np.float32).T

    def _wind(self, history: History, issues: IntArray, ahead: IntArray) -> list[FloatArray]:
        """The guide's forecast wind around the target time, and how the neighbours' differs."""
        weather, hour = history.weather, steps_per_hour(history.grid.step)
        assert weather is not None and has_wind(history)

        def wind(site: int, steps: IntArray | int, height: str = "") -> FloatArray:
            slots, row = weather.now[issues] + steps, history.row(site)
            u, v = (weather.values[name + height][row].take(slots) for name in "uv")
            return np.array([u, v, np.sqrt(u * u + v * v)])

        u, v, speed = target = wind(self.guide, ahead)
        now = wind(self.guide, 0)
        around = [wind(self.guide, ahead + hours * hour) for hours in (-3, -1, 1, 3)]
        before, after = around[1:3]
        veer = np.arctan2(
            before[0] * after[1] - before[1] * after[0], (before * after)[:2].sum(axis=0)
        )
        rows = [u, v, speed, np.arctan2(u, v), now[2], np.arctan2(now[0], now[1]), veer]
        rows += [other[2] - speed for other in around]
        for site in self.neighbours:
            other = wind(site, ahead)
            rows += [*(other - target)[:2], other[2]]
        return rows
