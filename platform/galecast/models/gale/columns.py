"""The columns of a farm's regression, from which the Lasso chooses.

A column is `(plus - minus) * direction_factor`, where each of the three reads one input of one site
at an offset from the issue time. The factor is 1, or the east or north part of the wind's
direction. Differences are far less collinear than levels, and a column with a missing input can be
set to zero, which reads as "this site adds nothing".
"""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from galecast.domain.arrays import BoolArray, IntArray

NEAREST = 4
NEAR = 10
"""Neighbours of lower rank get fewer columns, which keeps the Gram matrix small."""
HOURS_BEFORE = 1
HOURS_AFTER = 2


class Input(IntEnum):
    """The series that columns read. The numbers are stored, so they never change."""

    ZERO = 0
    ONE = 1
    OBSERVED = 2
    MEAN_3H = 3
    MEAN_12H = 4
    EXPECTED = 5
    FORECAST_EAST = 6
    FORECAST_NORTH = 7
    MEASURED_EAST = 8
    MEASURED_NORTH = 9
    WIND_EAST = 10
    WIND_NORTH = 11
    PRESSURE = 12
    DAY_COSINE = 13
    DAY_SINE = 14
    HALF_DAY_COSINE = 15
    HALF_DAY_SINE = 16
    ERROR_12H = 17
    DAMPED_CHANGE = 18
    CHANGE_SIZE = 19
    VOLATILITY_3H = 20


class Group(IntEnum):
    """Columns whose contributions are scaled together by the level of the forecast. Stored."""

    BASE = 0
    LATEST = 1
    OWN_PAST = 2
    OWN_WEATHER = 3
    NEIGHBOURS_PAST = 4
    NEIGHBOURS_WEATHER = 5


Read: TypeAlias = tuple[Input, int, int]
"""An input, its site (-1 for none), and steps after the issue time."""

PLUS, MINUS, FACTOR = range(3)
INPUT, SITE, OFFSET = range(3)
ZERO: Read = (Input.ZERO, -1, 0)
ONE: Read = (Input.ONE, -1, 0)
EASTS = (Input.FORECAST_EAST, Input.MEASURED_EAST)
NORTHS = (Input.FORECAST_NORTH, Input.MEASURED_NORTH)
FORECASTS = (Input.EXPECTED, Input.FORECAST_EAST, Input.FORECAST_NORTH)
DAILY = (Input.DAY_COSINE, Input.DAY_SINE, Input.HALF_DAY_COSINE, Input.HALF_DAY_SINE)


class Column(NamedTuple):
    """One regressor. `at` is the offset of a weather column that only suits horizons near it."""

    group: Group
    plus: Read
    minus: Read = ZERO
    direction_factor: Read = ONE
    at: int | None = None


@dataclass(frozen=True, eq=False)
class ColumnPlan:
    """A farm's columns as arrays.

    `reads` is (columns, 3, 3): for plus, minus and direction factor, the input, site and offset.
    `groups` is (columns,), and `offered` (horizons, columns) says which horizons may use a column.
    Columns are in order of group. The first of `BASE` is the constant, and the first of `LATEST`
    the farm's latest value.
    """

    reads: IntArray
    groups: IntArray
    offered: BoolArray


@dataclass(frozen=True)
class CandidateFeatures:
    """The sites, inputs and lags from which a farm's columns are made.

    `neighbours` are in order of merit, and `hour` is in steps. `weather_site` is the site whose
    weather stands for the farm's, or None to do without weather. When `lean`, no neighbour gets
    columns for its single lags, which tell nothing of the hours far ahead.
    """

    farm: int
    neighbours: tuple[int, ...]
    weather_site: int | None
    inputs: frozenset[Input]
    lags: tuple[int, ...]
    hour: int
    lean: bool = False

    def plan(self, horizons: IntArray) -> ColumnPlan:
        """The columns for a group of horizons, given in steps."""
        direction_factors = self._direction_factors(int(horizons[0] + horizons[-1]) // 2)
        columns = self._own(direction_factors)
        for rank, site in enumerate(self.neighbours):
            columns += self._neighbour(site, direction_factors, rank)
        if self.weather_site is not None:
            columns += self._weather(self.weather_site, horizons)
        numbers = (number for column in columns for read in column[1:4] for number in read)
        reads = np.fromiter(numbers, np.int32).reshape(-1, 3, 3)
        ahead = np.array([np.nan if c.at is None else c.at for c in columns]) - horizons[:, None]
        offered = ~(ahead <= -(HOURS_BEFORE + 1) * self.hour)
        offered &= ~(ahead >= (HOURS_AFTER + 1) * self.hour)
        groups = np.array([column.group for column in columns], np.int8)
        usable = np.flatnonzero(np.isin(reads[:, :, INPUT], list(self.inputs)).all(axis=1))
        usable = usable[np.argsort(groups[usable], kind="stable")]
        return ColumnPlan(reads[usable], groups[usable], offered[:, usable])

    def _direction_factors(self, offset: int) -> list[Read]:
        if self.weather_site is None:
            return [(Input.MEASURED_EAST, self.farm, 0), (Input.MEASURED_NORTH, self.farm, 0)]
        return [
            (name, self.weather_site, offset)
            for name in (Input.FORECAST_EAST, Input.FORECAST_NORTH)
        ]

    def _own(self, direction_factors: list[Read]) -> list[Column]:
        farm, latest = self.farm, _observed(self.farm)
        columns = [Column(Group.BASE, ONE), Column(Group.LATEST, latest)]
        columns += [Column(Group.BASE, (name, -1, 0)) for name in DAILY]
        columns += [Column(Group.OWN_PAST, *pair) for pair in self._changes(farm)]
        for name in (Input.MEAN_3H, Input.MEAN_12H):
            columns.append(Column(Group.OWN_PAST, (name, farm, 0), latest))
        for name in (Input.DAMPED_CHANGE, Input.CHANGE_SIZE, Input.VOLATILITY_3H):
            columns.append(Column(Group.OWN_PAST, (name, farm, 0)))
        for direction_factor in direction_factors:
            columns += [
                Column(Group.BASE, ONE, direction_factor=direction_factor),
                Column(Group.LATEST, latest, direction_factor=direction_factor),
            ]
        if self.weather_site is not None:
            columns.append(Column(Group.OWN_PAST, (Input.ERROR_12H, farm, 0)))
        return columns + self._atmosphere(farm, Group.OWN_PAST)

    def _neighbour(self, site: int, direction_factors: list[Read], rank: int) -> list[Column]:
        gap = _observed(site), _observed(self.farm)
        anomaly = gap if self.weather_site is None else (_observed(site), (Input.EXPECTED, site, 0))
        trend = _observed(site), _observed(site, max(lag for lag in self.lags if lag <= self.hour))
        pairs, directional = [anomaly, trend], [anomaly]
        if rank < NEAREST and not self.lean:
            pairs += [(_observed(site, lag), _observed(self.farm)) for lag in self.lags]
        if rank < NEAR:
            pairs.append(gap)
        if rank < NEAR and not self.lean:
            pairs += self._changes(site)
            directional.append(trend)
        columns = [Column(Group.NEIGHBOURS_PAST, *pair) for pair in dict.fromkeys(pairs)]
        columns += [
            Column(Group.NEIGHBOURS_PAST, *p, direction_factor)
            for p in directional
            for direction_factor in direction_factors
        ]
        return columns + self._atmosphere(site, Group.NEIGHBOURS_PAST)

    def _changes(self, site: int) -> list[tuple[Read, Read]]:
        return list(pairwise(_observed(site, lag) for lag in self.lags))

    def _atmosphere(self, site: int, group: Group) -> list[Column]:
        """Measured wind components, pressure gradients and pressure tendencies."""
        pressure = (Input.PRESSURE, site, 0)
        columns = [Column(group, (name, site, 0)) for name in (Input.WIND_EAST, Input.WIND_NORTH)]
        for hours in (1, 3):
            columns.append(Column(group, pressure, (Input.PRESSURE, site, -hours * self.hour)))
        if site != self.farm:
            columns.append(Column(group, pressure, (Input.PRESSURE, self.farm, 0)))
        return columns

    def _weather(self, weather_site: int, horizons: IntArray) -> list[Column]:
        latest = _observed(self.farm)
        first = int(horizons[0]) // self.hour - HOURS_BEFORE
        last = -(-int(horizons[-1]) // self.hour) + HOURS_AFTER
        hours = [hour * self.hour for hour in range(max(first, 1), last + 1)]
        halves = [at - self.hour // 2 for at in hours]
        columns = [
            Column(
                Group.OWN_WEATHER,
                (Input.EXPECTED, weather_site, at),
                latest,
                at=at if at > 0 else None,
            )
            for at in sorted({-self.hour, 0, *hours, *halves})
        ]
        columns += [
            Column(
                Group.NEIGHBOURS_WEATHER,
                (Input.EXPECTED, site, at),
                (Input.EXPECTED, weather_site, at),
                at=at,
            )
            for site in self.neighbours[:NEAR]
            for at in hours
            if site != weather_site
        ]
        return columns


def _observed(site: int, lag: int = 0) -> Read:
    return Input.OBSERVED, site, -lag
