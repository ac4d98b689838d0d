"""An explanation as tables."""

from collections import defaultdict
from statistics import fmean

from galecast.cli.console import remark, show_table
from galecast.coordinator.explaining import Explanation
from galecast.domain.times import format_duration

_ROWS_SHOWN = 15
_CONDITION_UNITS = {"wind_direction": " (degrees from)", "wind_speed": " (m/s)"}

Key = tuple[str, str]


def show_explanation(explanation: Explanation) -> None:
    _show_contributions(explanation)
    if not explanation.drivers:
        remark(f"note: {explanation.model} has no coefficients for this farm.")
        return
    _show_lags(explanation)
    _show_conditioning(explanation)


def _show_contributions(explanation: Explanation) -> None:
    sums: dict[Key, float] = defaultdict(float)
    for share in explanation.contributions:
        sums[share.source or "", _words(share.input)] += share.value
    rows = sorted(((*key, value) for key, value in sums.items()), key=lambda row: -abs(row[2]))
    if len(rest := rows[_ROWS_SHOWN:]) > 1:
        rows[_ROWS_SHOWN:] = [("", f"{len(rest)} smaller ones", sum(row[2] for row in rest))]
    title = (
        f"{explanation.farm}, {format_duration(explanation.horizon_seconds)} ahead, "
        f"{'as issued' if explanation.issued else 'if issued'} "
        f"{explanation.issue_time:%Y-%m-%dT%H:%M:%SZ} by {explanation.model}, "
        f"version {explanation.version}"
    )
    rows.append(("", "= forecast mean", explanation.mean))
    show_table(title, ["site", "input, over all its lags", explanation.unit], rows, digits=3)


def _show_lags(explanation: Explanation) -> None:
    table: dict[Key, dict[int, float]] = defaultdict(dict)
    for driver in explanation.drivers:
        table[driver.source, _words(driver.input)][driver.lag_seconds] = fmean(driver.coefficients)
    shown = sorted(table, key=lambda key: -sum(map(abs, table[key].values())))[:_ROWS_SHOWN]
    lags = sorted({lag for key in shown for lag in table[key]})
    averaged = f", averaged over {_words(explanation.condition)}" if explanation.condition else ""
    show_table(
        f"Coefficients by site and lag{averaged}: the {len(shown)} strongest of {len(table)}",
        ["site", "input", *(format_duration(lag) if lag else "0" for lag in lags)],
        [(*key, *(table[key].get(lag) for lag in lags)) for key in shown],
        digits=3,
    )


def _show_conditioning(explanation: Explanation) -> None:
    centres = explanation.centres
    table: dict[Key, list[float]] = defaultdict(lambda: [0.0] * len(centres))
    for driver in explanation.drivers:
        if len(set(driver.coefficients)) > 1:
            key = driver.source, _words(driver.input)
            table[key] = [a + b for a, b in zip(table[key], driver.coefficients, strict=True)]
    if not (table and explanation.condition):
        remark("note: These coefficients do not vary with the wind. See arst's `condition`.")
        return
    shown = sorted(table, key=lambda key: min(table[key]) - max(table[key]))[:_ROWS_SHOWN]
    by = _words(explanation.condition) + _CONDITION_UNITS.get(explanation.condition, "")
    show_table(
        f"Coefficients that vary with {by}, summed over lags",
        ["site", "input", *(f"{centre:.3g}" for centre in centres)],
        [(*key, *table[key]) for key in shown],
        digits=3,
    )


def _words(name: str) -> str:
    return name.replace("_", " ")
