"""Models side by side: improvements, Diebold-Mariano tests and the league table."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy.special import stdtr

from galecast.domain.arrays import FloatArray
from galecast.domain.errors import InputError
from galecast.evaluation.scores import COMPARABLE, METRICS, Scores

FEWEST_ISSUES = 10


def improvement(scores: Scores, references: Mapping[str, Scores]) -> pl.DataFrame:
    """Per `reference`, `level` and `horizon`: how many percent lower each of `COMPARABLE` is."""
    own = scores.by_horizon()
    gains = [
        (100 - 100 * pl.col(metric) / pl.col(f"{metric}_right").replace(0, None)).alias(metric)
        for metric in COMPARABLE
    ]
    return pl.concat(
        own.join(other.by_horizon(), on=["level", "horizon"], maintain_order="left").select(
            pl.lit(name).alias("reference"), "level", "horizon", *gains
        )
        for name, other in references.items()
    )


def diebold_mariano(difference: FloatArray, overlap: int = 1) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean loss difference of zero.

    `difference` is in time order, and `overlap` counts the consecutive forecasts that share a
    stretch of time. The variance is Newey and West's, with Andrews' bandwidth for a first-order
    autoregression but at least `overlap`. Such a variance is itself uncertain, so the p-value is
    from Student's t with the kernel's equivalent degrees of freedom. Both results
    are NaN for too few forecasts.
    """
    values = difference[~np.isnan(difference)]
    count = len(values)
    if count < max(FEWEST_ISSUES, 2 * overlap):
        return math.nan, math.nan
    mean = float(values.mean())
    centred = values - mean
    if not centred.any():
        return (0.0, 1.0) if mean == 0 else (math.copysign(math.inf, mean), 0.0)
    memory = np.clip(centred[1:] @ centred[:-1] / (centred @ centred), 0, 0.97)
    automatic = 1.1447 * (count * (2 * memory / (1 - memory**2)) ** 2) ** (1 / 3)
    bandwidth = min(max(overlap, math.ceil(automatic)), count // 2)
    variance = centred @ centred + sum(
        2 * (1 - lag / bandwidth) * (centred[lag:] @ centred[:-lag]) for lag in range(1, bandwidth)
    )
    statistic = mean * count * math.sqrt((1 - bandwidth / count) / variance)
    return statistic, float(2 * stdtr(min(count - 1, 1.5 * count / bandwidth), -abs(statistic)))


def compare(
    first: Scores, second: Scores, metric: str = "rmse", level: str = "farm"
) -> pl.DataFrame:
    """Diebold-Mariano `statistic` and `p_value` per `horizon`; last, with a null horizon, for all.

    Losses are averaged over the level's names at each issue first, since farms err together.
    `difference` is the first model's mean loss (squared, for RMSE) less the second's.
    """
    if metric not in COMPARABLE:
        raise InputError(f"Models are compared by {', '.join(COMPARABLE)}, not by {metric!r}.")
    (times, own), (other_times, other) = (s.series(metric, level) for s in (first, second))
    if not np.array_equal(times, other_times) or list(first.horizons) != list(second.horizons):
        raise InputError("Models can be compared only on the same issue times and horizons.")
    spacing = float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    difference = own - other
    pooled = np.ma.masked_invalid(difference).mean(axis=1).filled(np.nan)
    rows = []
    for horizon, values in zip(
        [*first.horizons.tolist(), None], [*difference.T, pooled], strict=True
    ):
        overlap = max(1, math.ceil((horizon or first.horizons[-1]) / spacing))
        mean = math.nan if np.isnan(values).all() else float(np.nanmean(values))
        rows.append((horizon, mean, *diebold_mariano(values, overlap)))
    schema = {"horizon": pl.Int64} | dict.fromkeys(
        ("difference", "statistic", "p_value"), pl.Float64
    )
    return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)


def league_table(
    models: Mapping[str, Scores], metric: str = "rmse", level: str = "farm"
) -> pl.DataFrame:
    """One row per model, best first by `metric` over all horizons.

    Columns: `rank`, `model`, each of `METRICS`, `behind` (percent above the leader), and the
    Diebold-Mariano p-values `p_leader`, against the leader and with Holm's correction for the
    number of rivals, and `p_next`, against the next model down.
    """

    def p_value(first: str, second: str) -> float:
        value = compare(models[first], models[second], metric, level)["p_value"][-1]
        return math.nan if value is None else float(value)

    table = pl.DataFrame(
        {"model": name, **{key: scores.overall(key, level) for key in METRICS}}
        for name, scores in models.items()
    ).sort(metric, maintain_order=True)
    names = table["model"].to_list()
    return (
        table.with_row_index("rank", offset=1)
        .with_columns(
            behind=100 * (pl.col(metric) - pl.col(metric).first()) / pl.col(metric).first(),
            p_leader=np.append(np.nan, _holm(np.array([p_value(names[0], n) for n in names[1:]]))),
            p_next=np.append(list(map(p_value, names[:-1], names[1:])), np.nan),
        )
        .fill_nan(None)
    )


def _holm(p_values: FloatArray) -> FloatArray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
