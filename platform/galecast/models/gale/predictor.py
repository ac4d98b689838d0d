"""Predicts every farm at once: one design for the fleet, one sparse product, then the gains."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.explanation import Contribution
from galecast.domain.history import History
from galecast.models.base import Prediction, Predictor
from galecast.models.gale.columns import SITE, Group, Input
from galecast.models.gale.expected_power import has_wind, issue_weather
from galecast.models.gale.fitting import VARIANTS, WEATHER, WITHOUT_WEATHER
from galecast.models.gale.panel import Panel, measured_series, own_series
from galecast.models.gale.solving.levels import LEVELS, corrected, gains_at
from galecast.models.gale.terms import contributions
from galecast.models.inputs.power_curves import steps_per_hour

_BLOCK_VALUES = 2**22


class SiteCurves:
    """The distinct pairs of site and curve: farms fitted apart may disagree on a site's curve."""

    def __init__(self, fits: Sequence[Arrays]) -> None:
        found: dict[tuple[int, bytes], int] = {}
        self._of_fit = [
            (
                fit["sites"],
                np.array([
                    found.setdefault((site, curve.tobytes()), len(found))
                    for site, curve in zip(fit["sites"].tolist(), fit["curves"], strict=True)
                ]),
            )
            for fit in fits
        ]  # fmt: skip
        self.sites = np.array([site for site, _ in found])
        self.curves = np.array([np.frombuffer(curve, np.float32) for _, curve in found])

    def rows(self, fit: int, sites: IntArray) -> IntArray:
        """The panel rows of the sites that the `fit`-th fit reads."""
        known, rows = self._of_fit[fit]
        return rows[np.searchsorted(known, sites)]

    def locate(self, fit: int, reads: IntArray) -> IntArray:
        """`reads` of the `fit`-th fit, with panel rows in place of sites."""
        reads = reads.copy()
        reads[..., SITE] = self.rows(fit, reads[..., SITE])
        return reads


@dataclass(frozen=True, eq=False)
class IssueInputs:
    """The inputs of some issues.

    `trust` in the weather runs from 1 to 0, and has a row for each horizon of each farm.
    """

    history: History
    panel: Panel
    issues: IntArray
    slots: IntArray
    trust: FloatArray

    def design(self, reads: IntArray) -> FloatArray:
        """The columns that `reads` describe, shape (columns, issues)."""
        return self.panel.design(reads, self.issues, self.slots)


class _Stack:
    """One variant of every fit. An *output* is one horizon of one farm, farm by farm."""

    def __init__(self, name: str, fits: Sequence[Arrays], sources: SiteCurves) -> None:
        outputs = np.cumsum([0, *(len(fit["horizons"]) for fit in fits)])
        self.gains = np.zeros((outputs[-1], LEVELS, 1 + len(Group)), np.float32)
        reads: list[IntArray] = [np.empty((0, 3, 3), np.int32)]
        filled = sum(np.count_nonzero(fit.get(f"{name}.weights", 0)) for fit in fits)
        # Two days of horizons for a large fleet are tens of millions, so they are written in place.
        values, columns = np.empty(filled, np.float32), np.empty(filled, np.int32)
        counts, width, end = np.zeros((outputs[-1], len(Group)), np.int32), 0, 0
        for index, fit in enumerate(fits):
            if (weights := fit.get(f"{name}.weights")) is None:
                continue
            own = slice(outputs[index], outputs[index + 1])
            self.gains[own] = fit[f"{name}.gains"]
            reads.append(sources.locate(index, fit[f"{name}.reads"]))
            # Columns are in order of group, so these entries are in order of the matrix's rows.
            horizon, column = np.nonzero(weights)
            row = horizon * len(Group) + fit[f"{name}.groups"][column]
            counts[own] = np.bincount(row, minlength=counts[own].size).reshape(-1, len(Group))
            entries = slice(end, end + len(column))
            values[entries], columns[entries] = weights[horizon, column], width + column
            width, end = width + weights.shape[1], entries.stop
        self.reads = np.concatenate(reads)
        ends = np.append(np.int32(0), counts.cumsum(dtype=np.int32))
        self.weights = csr_array((values, columns, ends), (counts.size, width))

    def parts(self, view: IssueInputs) -> FloatArray:
        """Shape (outputs, groups, issues)."""
        parts: FloatArray = self.weights @ view.design(self.reads)
        return parts.reshape(len(self.gains), len(Group), -1)


class GalePredictor(Predictor):
    """Forecasts from stored fits. An *output* is one horizon of one farm, farm by farm."""

    def __init__(
        self, fits: Mapping[int, Sequence[Arrays]], horizons: IntArray, lookback: int
    ) -> None:
        self.farms, self.horizons, self._lookback = sorted(fits), horizons, lookback
        self.fits = [fit for farm in self.farms for fit in fits[farm]]
        self.sources = SiteCurves(self.fits)
        self._stacks = {name: _Stack(name, self.fits, self.sources) for name in VARIANTS}
        sizes = [len(fit["horizons"]) for fit in self.fits]
        self.fit_of_output = np.repeat(np.arange(len(sizes)), sizes)
        self._spans = np.array([fit["span"] for fit in self.fits])[self.fit_of_output]
        weather_sites = [
            self.sources.rows(index, fit["guide"])[0] if fit["guide"][0] >= 0 else -1
            for index, fit in enumerate(self.fits)
        ]
        self._weather_sites = np.repeat(weather_sites, sizes)

    def predict(self, history: History, issues: IntArray, state: Arrays | None) -> Prediction:
        return self.arrange([self.forecast(view) for view in self.views(history, issues)])

    def arrange(self, blocks: list[FloatArray]) -> Prediction:
        """From arrays of shape (outputs, issues), in order of issue."""
        mean = np.hstack([np.empty((len(self._spans), 0), np.float32), *blocks])
        return Prediction(mean.T.reshape(-1, len(self.farms), len(self.horizons)))

    def views(self, history: History, issues: IntArray) -> Iterator[IssueInputs]:
        """The issues in blocks that bound memory, however far apart they lie."""
        per_issue = len(self._spans) * LEVELS + len(self.sources.sites) * int(self.horizons[-1])
        per_issue += sum(len(stack.reads) for stack in self._stacks.values())
        begin, longest = 0, _BLOCK_VALUES // (8 * len(self.sources.sites)) + 1
        while begin < len(issues):
            end = int(np.searchsorted(issues, issues[begin] + longest))
            end = min(end, begin + 1 + _BLOCK_VALUES // per_issue)
            yield self.view(history, issues[begin:end])
            begin = end

    def forecast(self, view: IssueInputs) -> FloatArray:
        """The mean forecasts, shape (outputs, issues)."""
        mean = np.zeros(view.trust.shape, np.float32)
        for name, share in ((WEATHER, view.trust), (WITHOUT_WEATHER, 1 - view.trust)):
            if share.any():
                stack = self._stacks[name]
                mean += share * corrected(stack.parts(view), stack.gains, self._spans)
        return mean

    def outputs(self, farm: int) -> slice:
        """The outputs of one farm."""
        first = bisect_left(self.farms, farm) * len(self.horizons)
        return slice(first, first + len(self.horizons))

    def explain(
        self, history: History, issue: int, farm: int, horizon: int, state: Arrays | None
    ) -> list[Contribution] | None:
        if farm not in self.farms or horizon not in self.horizons:
            return None
        view = self.view(history, np.array([issue]))
        output = self.outputs(farm).start + self.horizons.tolist().index(horizon)
        index, trust = int(self.fit_of_output[output]), float(view.trust[output, 0])
        fit, reads, weights, offset = self.fits[index], [], [], 0.0
        for name, share in ((WEATHER, trust), (WITHOUT_WEATHER, 1 - trust)):
            if share:
                stack = self._stacks[name]
                local = gains_at(stack.parts(view)[output], stack.gains[output], fit["span"])[:, 0]
                plain = fit[f"{name}.weights"][fit["horizons"].tolist().index(horizon)]
                reads.append(fit[f"{name}.reads"])
                weights.append(share * plain * (1 + local[1 + fit[f"{name}.groups"]]))
                offset += share * float(local[0])
        return contributions(
            np.concatenate(reads), np.concatenate(weights), offset, horizon, history.target,
            lambda columns: view.design(self.sources.locate(index, columns))[:, 0],
        )  # fmt: skip

    def view(self, history: History, issues: IntArray) -> IssueInputs:
        """The inputs of `issues`, which should lie close together."""
        begin = int(issues[0]) - self._lookback
        if begin < 0:
            raise ValueError(f"gale reads {self._lookback} steps before the first issue")
        history, issues = history.cut(begin, int(issues[-1]) + 1), issues - begin
        rows = history.rows(self.sources.sites)
        series, hour = measured_series(history, rows), steps_per_hour(history.grid.step)
        series |= own_series(series[Input.OBSERVED].values, None, history.target, hour)
        with_weather = np.flatnonzero(self._weather_sites >= 0)
        trust = np.zeros((len(self._weather_sites), len(issues)), np.float32)
        if not (len(with_weather) and has_wind(history)):
            return IssueInputs(history, Panel(series), issues, issues, trust)
        weather_series, by_row = issue_weather(
            history, self.sources.curves, rows, issues, int(self.horizons[-1])
        )
        ahead = self.horizons[with_weather % len(self.horizons)]
        trust[with_weather] = by_row[self._weather_sites[with_weather], :, ahead]
        return IssueInputs(
            history, Panel(series | weather_series.series), issues, weather_series.slots, trust
        )
