"""The stages of a fit, from fleet-wide work through shards of farms to the totals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from galecast.domain.arrays import Arrays, BoolArray, FloatArray, IntArray
from galecast.domain.errors import InputError
from galecast.domain.explanation import Terms
from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.history import History, Needs
from galecast.domain.spec import ModelSpec
from galecast.domain.times import DAY
from galecast.models.base import FarmFit, NotEnoughDataError, Training
from galecast.models.inputs.power_curves import curve_needs
from galecast.models.nesting import nest, part
from galecast.models.registry import create_model
from galecast.numerics.interpolation import Interpolation
from galecast.pipeline import site_fits
from galecast.pipeline.farm_records import FarmRecord, RecordKeeper
from galecast.pipeline.farms.late_meters import LONGEST_DELAY, bridging_horizons
from galecast.pipeline.pooled.correction import NETWORKS, Cases, learn
from galecast.pipeline.pooled.features import LONGEST_WINDOW
from galecast.pipeline.pooled.sampling import network_knots
from galecast.pipeline.repair import gaps
from galecast.pipeline.repair.dropouts import dropout_times, without_times
from galecast.pipeline.repair.readings import Readings, as_metered
from galecast.pipeline.repair.scaled_output import without_scaled
from galecast.pipeline.repair.screening import screen
from galecast.pipeline.repair.site_statistics import Profiles
from galecast.pipeline.repair.wind_response import WindResponses, fit_wind_responses
from galecast.pipeline.states.durations import Durations, learn_durations
from galecast.pipeline.states.frozen_meters import judge_repeats
from galecast.pipeline.states.habits import Habits
from galecast.pipeline.states.judging import JUDGEMENT_SPAN, judge
from galecast.pipeline.states.witnesses import Witnesses
from galecast.pipeline.uncertainty.held_out_errors import quantile_knots
from galecast.pipeline.uncertainty.totals import farm_sums, learn_totals
from galecast.pipeline.version import Version, model_parameters

Fits: TypeAlias = Sequence[FarmFit | None] | None

_FEWEST_HELD_OUT, _MOST_HELD_OUT = 2500, 9000
_HELD_OUT_FORECASTS = 60_000


@dataclass(frozen=True, eq=False)
class PipelineShard:
    """What the farms of a shard share while they are fitted.

    `model` is what the model's own `open_shard` gave. By farm, `records` holds what is needed to
    learn from its held-out forecasts, and `regions` its region's number, or -1.
    """

    model: Any
    records: Mapping[int, FarmRecord]
    regions: Mapping[int, int]


class Screened(NamedTuple):
    """A shard's `history` without dropouts, its judged `readings`, and which are `usable`."""

    history: History
    readings: Readings
    witnesses: Witnesses | None
    usable: BoolArray
    training: Training


class Fitting:
    """Fits one model in stages: `prepare`, `open_shard`, `fit_group`, `finish_farm`, `finish_shard`
    and `finish`.

    Each stage is deterministic, and no result depends on which farms share a shard. The `model` may
    have more horizons than the `spec` asks for; `served` are the positions of those that it does.
    """

    def __init__(self, spec: ModelSpec, horizons: tuple[int, ...] | None = None) -> None:
        """`horizons` are those at which a stored version's model was fitted."""
        model = create_model(spec)
        self.spec = replace(spec, settings=model.settings.model_dump(mode="json"))
        if horizons is None and model.bridges_delays:
            horizons = bridging_horizons(spec.horizons, spec.step)
        if horizons not in (None, spec.horizons):
            model = create_model(replace(spec, horizons=horizons))
        self.model, self.served = model, np.searchsorted(model.horizons, spec.horizons)
        self.uses_weather = "wind" in model.needs().weather
        self._has_states = spec.target == "power" and not model.believes_repeats
        self.pools_errors = self._has_states and model.pools_errors()

    def needs(self) -> Needs:
        """What must be loaded to fit a shard or to forecast."""
        step, lookback = self.spec.step, self.filled_lookback
        if self._has_states:
            lookback = max(lookback + JUDGEMENT_SPAN // step + 1, LONGEST_WINDOW // step)
        if self.model.bridges_delays:
            lookback += LONGEST_DELAY // step
        needs = self.model.needs() | curve_needs(step) | Needs(lookback=lookback)
        further = int(self.model.horizons[-1]) - self.spec.horizons[-1]
        return replace(needs, weather_beyond=needs.weather_beyond + further)

    @property
    def filled_lookback(self) -> int:
        """The steps of judged readings from which the model's own lookback is filled."""
        return self.model.needs().lookback + gaps.lookback(self.spec.step)

    @property
    def most_held_out(self) -> int:
        """At how many issue times the model's forecasts are tested, at most."""
        most = _HELD_OUT_FORECASTS // len(self.spec.horizons)
        return min(max(most, _FEWEST_HELD_OUT), _MOST_HELD_OUT)

    def prepare_needs(self) -> Needs:
        """What must be loaded for `prepare`."""
        return self.model.prepare_needs()

    def judge(
        self, history: History, witnesses: Witnesses | None, rows: IntArray | None = None
    ) -> Readings:
        """The readings that this model believes. Only the repeats of `rows` are weighed."""
        metered = as_metered(history)
        return metered if self.model.believes_repeats else judge(history, metered, witnesses, rows)

    def dropouts(self, history: History) -> IntArray:
        """The stamps of a whole fleet's history at which this model believes no reading."""
        return dropout_times(history) if self._has_states else np.empty(0, np.int64)

    def prepare(self, history: History) -> Arrays:
        """Once a run, on every site. `history` may be only the most recent part of the window."""
        dropouts = self.dropouts(history)
        history = visible(without_times(history, dropouts), self.prepare_needs())
        readings, fleet = self.judge(history, None), history.fleet
        shared = dict(
            site_fits.fit_fleet_statistics(history, readings.to_learn_from(readings.values))
        )
        shared["horizons"], shared["dropouts"] = self.model.horizons, dropouts
        shared["limited_regions"] = _limited_regions(fleet)
        if self._has_states:
            habits = Habits.fit(readings, history.grid.step)
            witnesses = Witnesses(_profiles(shared), habits, WindResponses.unknown(len(fleet)))
            readings = judge_repeats(history, readings, witnesses, history.sites)
            shared |= nest("habits", vars(habits))
            shared |= nest("durations", vars(learn_durations(history, readings, witnesses)))
        usable = screen(history, readings.stuck)
        training = self._training(history, readings, _profiles(shared), history.sites, usable)
        return _storable({**shared, **nest("model", self.model.prepare(training))})

    def sites(self, shared: Arrays, farms: IntArray) -> IntArray:
        """The ascending sites that a shard of `farms` must load.

        These are the sites that the model reads, their donors, and every farm that shares a
        regional export limit with one of those.
        """
        sites = site_fits.with_donors(_profiles(shared), self._model_sites(shared, farms))
        regions = shared["limited_regions"]
        return np.union1d(sites, np.flatnonzero((regions >= 0) & np.isin(regions, regions[sites])))

    def neighbours(self, shared: Arrays, farms: IntArray) -> IntArray:
        """The other sites that the model reads for each of `farms`, padded with -1."""
        own = part("model", shared)
        lists = [self.model.sites(own, farm) for farm in farms.tolist()]
        table = np.full((len(farms), max(map(len, lists))), -1)
        for row, farm, sites in zip(table, farms, lists, strict=True):
            row[: len(sites)] = np.where(sites == farm, -1, sites)
        return table

    def screened(self, history: History, shared: Arrays, farms: IntArray) -> Screened:
        """Judge, screen and fill the `history` of a shard, which holds `sites(shared, farms)`."""
        history = without_times(history, shared["dropouts"])
        profiles, sites = _profiles(shared), self._model_sites(shared, farms)
        readings, witnesses = as_metered(history), None
        if self._has_states:
            responses = fit_wind_responses(history, readings.to_learn_from(readings.metered))
            witnesses = Witnesses(profiles, Habits(**part("habits", shared)), responses)
        if not self.model.believes_repeats:
            readings = judge(history, readings, witnesses, history.rows(sites))
        usable = screen(history, readings.stuck)
        varying = readings.to_learn_from(readings.varying)
        unscaled = without_scaled(history, varying, usable, sites, profiles.donors[sites])
        training = self._training(history, readings, profiles, sites, unscaled)
        return Screened(history, readings, witnesses, usable, training)

    def open_shard(self, history: History, shared: Arrays, farms: IntArray) -> PipelineShard:
        """`history` holds `sites(shared, farms)` over the whole window."""
        history, readings, witnesses, usable, training = self.screened(history, shared, farms)
        # Nothing reads the raw values from here on, and the records need their memory.
        history = replace(history, values=readings.metered)
        varying = readings.to_learn_from(readings.varying)
        statistics = site_fits.fit_farm_statistics(
            history, varying, np.where(usable, varying, np.nan), _profiles(shared), farms
        )
        del usable, varying
        neighbours = self.neighbours(shared, farms) if self.pools_errors else None
        durations = Durations(**part("durations", shared)) if self._has_states else None
        keeper = RecordKeeper(
            history, readings, training, witnesses, durations, self.model.horizons,
            self.served, self.uses_weather,
        )  # fmt: skip
        records = {
            farm: keeper.record(farm, arrays, None if neighbours is None else neighbours[at])
            for at, (farm, arrays) in enumerate(statistics.items())
        }
        numbers = {region: number for number, region in enumerate(history.fleet.members)}
        regions = {farm: numbers.get(history.fleet.regions[farm] or "", -1) for farm in records}
        # The model's series take the memory that the readings leave.
        del keeper, readings
        own = self.model.open_shard(training, part("model", shared), farms)
        return PipelineShard(own, records, regions)

    def fit_group(self, shard: PipelineShard, farm: int, horizons: IntArray) -> FarmFit | None:
        """One of `model.horizon_groups()`; None if the farm's history cannot support the model."""
        try:
            return self.model.fit_farm(shard.model, farm, horizons)
        except NotEnoughDataError:
            return None

    def finish_farm(self, shard: PipelineShard, farm: int, fits: Fits) -> Arrays:
        """The farm's stored parameters. Unless every group was fitted, the fallbacks serve it."""
        whole, record = _whole(fits), shard.records[farm]
        arrays = {**record.statistics, "groups": np.array([len(whole)])}
        if whole:
            arrays |= nest("errors", record.cases.learn(record.expected(_held_out(whole))))
        for group, fit in enumerate(whole):
            arrays |= nest(f"model/{group}", fit.parameters)
        return _storable(arrays)

    def finish_shard(self, shard: PipelineShard, fits: Mapping[int, Fits]) -> Arrays:
        """The shard's part of what `finish` learns from.

        That is its held-out errors summed by region, and its cases for the fleet's networks.
        """
        skill, fitted, days = np.zeros((3, len(self.spec.horizons))), 0, 0.0
        sums: dict[str, FloatArray] = {}
        pooled: dict[str, list[Cases]] = {}
        for farm in sorted(fits):
            if whole := _whole(fits[farm]):
                record, first = shard.records[farm], _held_out(whole)
                cases, held_out = record.cases, record.expected(first)
                for name, own in record.pooled_cases(first).items():
                    pooled.setdefault(name, []).append(own)
                skill += cases.skill(held_out)
                fitted, days = fitted + 1, cases.days
                if self.spec.target == "power":
                    key = f"sums/{shard.regions[farm]}"
                    sums[key] = sums.get(key, 0) + farm_sums(*cases.errors(held_out)[1:], cases.mw)
        arrays = {**sums, "skill": skill, "fitted": np.array([fitted]), "days": np.array([days])}
        for name, parts in pooled.items():
            arrays |= nest(name, vars(Cases.join(parts)))
        return _storable(arrays)

    def finish(self, fleet: Fleet, shared: Arrays, evidence: Iterable[Arrays]) -> Arrays:
        """The totals' quantile models, the fleet's networks, and figures on the version.

        `skill`, shape (2, horizons), is the held-out RMSE of the model and of persistence on the
        same cases, NaN without any. `fitted`, of one value, counts the farms that the model serves.
        """
        skill, fitted, days = np.zeros((3, len(self.spec.horizons))), 0, 0.0
        sums: dict[int, FloatArray] = {}
        pooled: dict[str, list[Cases]] = {}
        for arrays in evidence:
            for name in NETWORKS:
                if own := part(name, arrays):
                    pooled.setdefault(name, []).append(Cases(**own))
            skill += arrays["skill"]
            fitted, days = fitted + int(arrays["fitted"][0]), max(days, float(arrays["days"][0]))
            for region, array in part("sums", arrays).items():
                sums[int(region)] = sums.get(int(region), 0) + array.astype(float)
        served, horizons = np.array(self.spec.horizons), self.model.horizons
        learned = served[quantile_knots(served, self.spec.step)]
        sampled = horizons[network_knots(horizons, len(fleet))]
        weights = {
            name: Interpolation.between(learned, served).of(array, 0)
            for name, array in learn_totals(sums, len(fleet.members), learned, days).items()
        }
        rmse = np.sqrt(skill[:2] / np.where(skill[2] > 0, skill[2], np.nan))
        totals = {**nest("weights", weights), "skill": rmse, "fitted": np.array([fitted])}
        for name, parts in pooled.items():
            # Training magnifies rounding, which differs with the number of threads.
            with threadpool_limits(1):
                network = learn(Cases.join(parts), sampled)
            if network:
                totals |= nest(name, vars(network.at(Interpolation.between(sampled, horizons))))
        return _storable(totals)

    def terms(self, shared: Arrays, farm: int, parameters: Arrays) -> Terms | None:
        """A farm's coefficients from its stored `parameters`; None unless the model is linear."""
        fits = model_parameters(parameters)
        terms = self.model.terms(part("model", shared), farm, fits) if fits else None
        return terms and terms.at(np.array(self.spec.horizons))

    def _model_sites(self, shared: Arrays, farms: IntArray) -> IntArray:
        own = part("model", shared)
        sites = [self.model.sites(own, farm) for farm in farms.tolist()]
        return np.unique(np.concatenate([farms, *sites])).astype(np.int64)

    def _training(
        self,
        history: History,
        readings: Readings,
        profiles: Profiles,
        sites: IntArray,
        usable: BoolArray,
    ) -> Training:
        rows = history.rows(sites)
        seen = visible(history, self.model.needs() | self.model.prepare_needs())
        filled = gaps.fill(history, readings, profiles, rows).values
        targets = np.where(usable, readings.values, np.nan)
        if self.model.ignores_other_sites and len(rows) < len(targets):
            filled, own = np.zeros_like(targets), filled
            filled[rows] = own
        else:
            seen, readings, targets = seen.select(sites), readings.select(rows), targets[rows]
        seen = replace(seen, values=filled, estimated=np.isnan(readings.values))
        targets = readings.to_learn_from(targets, filled)
        return Training(seen, targets, self._held_out_issues(history.grid))

    def _held_out_issues(self, grid: TimeGrid) -> IntArray:
        stride = max(1, -(-grid.size // self.most_held_out))
        while math.gcd(stride, max(1, DAY // grid.step)) > 1:
            stride += 1
        return np.arange(self.model.needs().lookback, grid.size - self.model.horizons[-1], stride)


def reusable_arrays(fits: Fits) -> Arrays:
    """What a farm's fits keep for updates, under the number of each group of horizons."""
    arrays: dict[str, Any] = {}
    for group, fit in enumerate(_whole(fits)):
        arrays |= nest(str(group), fit.reusable)
    return arrays


def visible(history: History, needs: Needs) -> History:
    """The history without the weather variables that `needs` did not ask for."""
    weather = history.weather
    if weather is None:
        return history
    values = {name: array for name, array in weather.values.items() if needs.wants(name)}
    previous = {name: array for name, array in weather.previous.items() if name in values}
    return replace(
        history, weather=replace(weather, values=values, previous=previous) if values else None
    )


def fit_version(spec: ModelSpec, history: History, region: str | None = None) -> Version:
    """Every stage in this process. `history` holds all sites, with what any stage needs."""
    fitting, fleet = Fitting(spec), history.fleet
    if region is not None and region not in fleet.members:
        raise InputError(f"There is no region {region!r}. Choose from {', '.join(fleet.members)}.")
    shared = fitting.prepare(history)
    farms = history.sites if region is None else fleet.members[region]
    groups, size = fitting.model.horizon_groups(), fitting.model.shard_size
    parameters: dict[int, Arrays] = {}
    evidence = []
    for begin in range(0, len(farms), size):
        own = farms[begin : begin + size]
        shard = fitting.open_shard(history.select(fitting.sites(shared, own)), shared, own)
        fits = {farm: [fitting.fit_group(shard, farm, g) for g in groups] for farm in own.tolist()}
        parameters |= {farm: fitting.finish_farm(shard, farm, fits[farm]) for farm in fits}
        evidence.append(fitting.finish_shard(shard, fits))
    totals = fitting.finish(fleet, shared, evidence)
    return Version(fitting.spec, fleet, history.grid.last, shared, totals, parameters, region)


def _limited_regions(fleet: Fleet) -> IntArray:
    """The number of each site's region if that has ever had an export limit, else -1."""
    regions, limited = np.full(len(fleet), -1), {limit.region for limit in fleet.limits}
    for number, (region, members) in enumerate(fleet.members.items()):
        regions[members] = number if region in limited else -1
    return regions


def _profiles(arrays: Arrays) -> Profiles:
    return Profiles(**part("profile", arrays))


def _whole(fits: Fits) -> list[FarmFit]:
    present = [fit for fit in fits or () if fit is not None]
    return present if len(present) == len(fits or ()) else []


def _held_out(fits: Sequence[FarmFit]) -> FloatArray:
    held_out = np.concatenate([fit.held_out for fit in fits]).astype(np.float32)
    return np.where(np.isfinite(held_out), held_out, np.nan)


def _storable(arrays: Arrays) -> Arrays:
    """safetensors writes an array's memory as it lies, whatever its strides."""
    return {name: np.asarray(array, order="C") for name, array in arrays.items()}
