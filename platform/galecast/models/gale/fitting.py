"""Fits a farm twice, with weather and without, and lays the result out as arrays.

Stored for each of `VARIANTS` that could be fitted, under its name as a prefix: `reads` and `groups`
of the columns in use, `weights` (horizons, columns) and `gains`. Stored once: `horizons`, `span`
(the usual range of the target), `guide` (the weather site, or -1), and the `curves` of the `sites`
that are read.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galecast.domain.arrays import Arrays, BoolArray, FloatArray, IntArray
from galecast.models.base import FarmFit, NotEnoughDataError
from galecast.models.gale.columns import NEAR, SITE, CandidateFeatures, ColumnPlan, Group
from galecast.models.gale.shard import GaleShard
from galecast.models.gale.solving.products import Products
from galecast.models.gale.solving.regression import Regression, regress
from galecast.models.inputs.lags import leads
from galecast.models.inputs.splits import shared_cases, thin
from galecast.numerics.interpolation import Interpolation, knots
from galecast.numerics.missing import quantile

WEATHER, WITHOUT_WEATHER = VARIANTS = ("weather", "blind")
FEWEST_CASES = 48
AMPLE_CASES = 13_000
DESIGN_VALUES = 4_000_000
FEW_CASES = 6_000
DEPENDABLE_SHARE = 0.9
COMPLETE_SHARE = 0.7
ERROR_MEMORY_HOURS = 4
STANDBY_KNOT_HOURS = 3


@dataclass(frozen=True, eq=False)
class Variant:
    """A farm's regression with weather, or the one without, and its columns.

    The regression is fitted at some knots, and `between` leads from those to all the horizons.
    `products` are what it was solved from, for each batch of knots that share their cases.
    """

    plan: ColumnPlan
    regression: Regression
    between: Interpolation
    products: list[Products]

    @property
    def used(self) -> BoolArray:
        """The columns that the fit on all folds uses, always with the constant and latest value."""
        used: BoolArray = np.any(self.regression.weights[-1], axis=0)
        used[0] = used[np.searchsorted(self.plan.groups, Group.LATEST)] = True
        return used

    def reusable(self) -> Arrays:
        """What an update starts from: the products of the columns in use, by number of batch."""
        return {
            f"{batch}/{name}": array
            for batch, products in enumerate(self.products)
            for name, array in products.of_columns(self.used).to_arrays().items()
        }

    def held_out(self, shard: GaleShard, issues: IntArray) -> FloatArray:
        """Forecasts of shape (horizons, issues), each by the fit that left out the issue's fold."""
        order, bounds = shard.by_fold(issues)
        design = shard.design(self.plan.reads, issues[order])
        return self.between.of(self.regression.held_out(design, bounds)[:, np.argsort(order)], 0)

    def to_arrays(self, name: str) -> Arrays:
        """The fit on all folds as it is stored, without the columns that it does not use."""
        weights, used = self.regression.weights[-1], self.used
        return {
            f"{name}.reads": self.plan.reads[used],
            f"{name}.groups": self.plan.groups[used],
            f"{name}.weights": self.between.of(weights[:, used], 0),
            f"{name}.gains": self.between.of(self.regression.gains[-1], 0),
        }


@dataclass(frozen=True, eq=False)
class FittedVariants:
    """A farm's regressions with and without weather, and their fits without each fold."""

    shard: GaleShard
    candidates: CandidateFeatures
    horizons: IntArray
    variants: dict[str, Variant]

    def held_out(self, issues: IntArray) -> FloatArray:
        """Shape (horizons, issues), each by the fit that left out the issue's fold."""
        shard = self.shard
        result = np.full((len(self.horizons), len(issues)), np.nan, np.float32)
        for name, variant in self.variants.items():
            wanted = np.isnan(result) & (issues >= shard.first)
            if name == WEATHER and (weather_site := self.candidates.weather_site) is not None:
                wanted &= shard.covered(weather_site, issues, self.horizons)
                wanted &= self.horizons[:, None] <= shard.reach[weather_site]
            if not len(at := np.flatnonzero(wanted.any(axis=0))):
                continue
            found = variant.held_out(shard, issues[at])
            result[:, at] = np.where(wanted[:, at], found, result[:, at])
        return result

    def to_fit(self, also: tuple[int, ...] = ()) -> FarmFit:
        """What is stored, with held-out forecasts. `also` names further sites whose curves stay."""
        arrays: dict[str, NDArray[Any]] = {}
        for name, variant in self.variants.items():
            arrays.update(variant.to_arrays(name))
        weather_site = -1 if self.candidates.weather_site is None else self.candidates.weather_site
        read = [arrays[f"{name}.reads"][..., SITE].ravel() for name in self.variants]
        sites = np.setdiff1d(
            np.concatenate([[self.candidates.farm, weather_site, *also], *read]), [-1]
        )
        arrays |= {
            "horizons": self.horizons,
            "span": self.variants[WITHOUT_WEATHER].regression.span,
            "guide": np.array([weather_site]),
            "sites": sites,
            "curves": self.shard.curves[self.shard.rows(sites)],
        }
        serving = self.variants.get(WEATHER) or self.variants[WITHOUT_WEATHER]
        return FarmFit(arrays, self.held_out(self.shard.held_out_issues), serving.reusable())


def fit(
    shard: GaleShard, candidates: CandidateFeatures, horizons: IntArray, penalty: float
) -> FittedVariants:
    """Fit one farm at `horizons`; `penalty` scales that of the Lasso.

    Raises `NotEnoughDataError` if some horizon has too few cases even without weather.
    """
    series = shard.targets[shard.rows(candidates.farm)]
    issues: IntArray = shard.first + np.flatnonzero(np.isfinite(series[shard.first :]))
    if len(issues) < FEWEST_CASES:
        raise NotEnoughDataError(f"only {len(issues)} usable values")
    low, high = quantile(series[thin(issues, FEW_CASES)], np.array([0.01, 0.99]))
    span = np.array([low, max(high, low + 0.01)], np.float32)
    problem = _Problem(shard, series, horizons, span, penalty)
    plain = replace(candidates, weather_site=None)
    covered = issues[:0]
    if candidates.weather_site is not None:
        covered = issues[shard.covered(candidates.weather_site, issues, horizons[:1])[0]]
    dependable = len(covered) > DEPENDABLE_SHARE * len(issues)
    if dependable and candidates.lean:
        # So far ahead, the weather tells more than distant farms can.
        candidates = replace(candidates, neighbours=candidates.neighbours[:NEAR])
    with_weather = problem.solve(candidates, covered) if len(covered) else None
    # Where weather is this dependable the second fit only stands by, so it may be small.
    dependable = dependable and with_weather is not None
    if dependable:
        plain, issues = replace(plain, neighbours=plain.neighbours[:NEAR]), thin(issues, FEW_CASES)
    without_weather = problem.solve(plain, issues, STANDBY_KNOT_HOURS if dependable else 1)
    if without_weather is None:
        raise NotEnoughDataError(f"fewer than {FEWEST_CASES} cases at some horizon")
    if with_weather and (
        dependable or problem.prefers(with_weather, without_weather, thin(covered, FEW_CASES))
    ):
        return FittedVariants(
            shard, candidates, horizons, {WEATHER: with_weather, WITHOUT_WEATHER: without_weather}
        )
    return FittedVariants(shard, plain, horizons, {WITHOUT_WEATHER: without_weather})


@dataclass(frozen=True, eq=False)
class _Problem:
    shard: GaleShard
    series: FloatArray
    horizons: IntArray
    span: FloatArray
    penalty: float

    def prefers(self, one: Variant, other: Variant, issues: IntArray) -> bool:
        """Whether `one` has the smaller error out of sample."""
        outcomes = leads(self.series, issues, self.horizons).T
        mine, theirs = ((v.held_out(self.shard, issues) - outcomes) ** 2 for v in (one, other))
        return bool(np.nansum(theirs - mine) > 0)

    def solve(
        self, candidates: CandidateFeatures, issues: IntArray, knot_hours: int = 1
    ) -> Variant | None:
        fitted = self.horizons[knots(self.horizons, knot_hours * candidates.hour)]
        plan, fits, products = candidates.plan(fitted), [], []
        most = max(AMPLE_CASES, DESIGN_VALUES // len(plan.groups))
        if candidates.lean:
            # Far ahead, errors overlap so much that one case an hour holds all there is to learn.
            most = min(most, max(FEW_CASES, len(issues) // candidates.hour))
        stride, issues = max(1, len(issues) / most), thin(issues, most)
        known: BoolArray = np.isfinite(leads(self.series, issues, fitted)).T.copy()
        if candidates.weather_site is not None:
            known &= self.shard.covered(candidates.weather_site, issues, fitted)
        for batch, complete in shared_cases(known, COMPLETE_SHARE):
            cases, horizons = issues[complete], fitted[batch]
            if len(cases) < FEWEST_CASES:
                return None
            # Errors overlap for as long as the horizon, but weather errors fade within hours.
            memory = np.minimum(horizons, ERROR_MEMORY_HOURS * candidates.hour)
            repeats = np.maximum(memory / np.minimum(np.diff(cases), memory.max()).mean(), 1)
            order, bounds = self.shard.by_fold(cases)
            table = self.shard.design(plan.reads, cases[order], spare=len(horizons))
            targets = self.series.take(cases[order] + horizons[:, None])
            part = replace(plan, offered=plan.offered[batch])
            found = regress(part, table, targets, bounds, repeats, self.span, self.penalty)
            fits.append(found[0])
            products.append(Products(horizons, *found[1:], stride))
        weights = np.concatenate([fit.weights for fit in fits], axis=1)
        gains = np.concatenate([fit.gains for fit in fits], axis=1)
        regression = Regression(plan.groups, weights, gains, self.span)
        return Variant(plan, regression, Interpolation.between(fitted, self.horizons), products)
