"""Sets a challenger's or a provider's forecasts beside a product's, on the very same cases."""

import math
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial

import numpy as np
import polars as pl

from galecast.coordinator.forecast.issued import (
    FieldError,
    NotFoundError,
    check_name,
    check_product,
)
from galecast.coordinator.forecast.outcomes import Outcomes
from galecast.domain.spec import parse_target
from galecast.domain.times import DAY, HOUR, format_time
from galecast.evaluation.comparison import diebold_mariano
from galecast.store.access.cases import CASE, issued_cases
from galecast.store.connection.session import Session
from galecast.store.results.products import stored_products
from galecast.store.series import vendors
from galecast.store.series.facts import read_clock
from galecast.store.series.farms import load_fleet, with_capacities

DEFAULT_SPAN = 30 * DAY
SIGNIFICANCE = 0.05

_METRICS = {"rmse": "squared", "mae": "absolute", "pinball": "pinball", "coverage": "covered"}


@dataclass(frozen=True, eq=False)
class Comparison:
    """`rows` has one row for each level and horizon, and with a null horizon one for them all.

    Scores are means over the level's names, in percent of capacity or in m/s; the rival's columns
    begin with `rival_`. `gain` is by how many percent the rival's RMSE is lower, and `p_value` is
    that of a Diebold-Mariano test. Only every `stride`-th issue was used.
    """

    rival: str
    product: str
    rows: pl.DataFrame
    stride: int
    quantity: str

    def verdicts(self) -> list[str]:
        """One sentence for each level."""
        sentences = []
        for row in self.rows.filter(pl.col("horizon_seconds").is_null()).to_dicts():
            p, gain = row["p_value"], row["gain"] or 0
            finding = (
                f"{self.rival}'s RMSE is {abs(gain):.1f} % {'lower' if gain > 0 else 'higher'}"
            )
            if p is None:
                judgement = "there are too few issues to tell whether that is chance"
            elif p < SIGNIFICANCE:
                judgement = (
                    f"it is {'better' if gain > 0 else 'worse'} than {self.product} (p = {p:.2g})"
                )
            else:
                judgement = f"that may be chance (p = {p:.2g})"
            sentences.append(f"{row['level'].capitalize()}: {finding}; {judgement}.")
        return sentences


def rivals(db: Session) -> dict[str, str]:
    """Each challenger and provider, with the product that it is compared with by default."""
    products = stored_products(db)
    challengers = {one.name: one.shadows for one in products if one.shadows}
    return challengers | dict.fromkeys(
        vendors.newest_issues(db).keys() - challengers, products[0].name
    )


def rivals_of(db: Session, product: str, quantity: str) -> list[str]:
    """The product's challengers, and for power every provider."""
    challengers = [one.name for one in stored_products(db) if one.shadows == product]
    providers = vendors.newest_issues(db) if quantity == "power" else {}
    return list(dict.fromkeys([*challengers, *providers]))


def compare(
    db: Session,
    rival: str | None,
    product: str | None = None,
    span: tuple[int | None, int | None] = (None, None),
    level: str | None = None,
    name: str | None = None,
    quantity: str | None = None,
) -> Comparison:
    """Over the issue times from the first of `span` up to its end; by default the last 30 days.

    A provider's forecast for a case is its newest that was issued by the product's issue time.
    """
    known, names = rivals(db), [one.name for one in stored_products(db)]
    rival = _chosen(rival, known, names)
    product = check_product(db, product or known.get(rival))
    if rival == product:
        raise FieldError("rival", f"Name another product or a provider to compare {product} with.")
    fleet = load_fleet(db)
    check_name(fleet, level, name)
    ours, quantity, stride = issued_cases(
        db, product, span, DEFAULT_SPAN, level, name, quantity=quantity
    )
    step = read_clock(db).step
    if rival in names:
        issued = ours["issue"].unique().to_list()
        of_rival = partial(issued_cases, db, rival, span, DEFAULT_SPAN, level, name, issued)
        theirs, rivals_quantity, _ = of_rival(quantity)
        if not len(theirs):
            theirs, rivals_quantity, _ = of_rival()
    else:
        theirs, rivals_quantity = provider_cases(db, rival, ours, step), "power"
    if len(theirs) and rivals_quantity != quantity:
        own, other = (one.replace("_", " ") for one in (quantity, rivals_quantity))
        raise FieldError("rival", f"{product} forecasts {own}, but {rival} forecasts {other}.")
    issues, ours = ours["issue"].to_numpy(), ours.join(theirs, CASE, "semi").sort(CASE)
    if not len(issues):
        raise NotFoundError("rival", f"{product} issued no forecast in that period.")
    if not len(ours):
        when = " to ".join(dict.fromkeys(format_time(int(t)) for t in (issues.min(), issues.max())))
        raise NotFoundError(
            "rival", f"{rival} has no forecast to match those that {product} issued ({when})."
        )
    theirs, times = theirs.join(ours, CASE, "semi").sort(CASE), ours["time"].to_numpy()
    grid = read_clock(db).grid(int(times.min()) - DAY - HOUR, int(times.max()))
    outcomes = Outcomes(db, with_capacities(db, fleet, grid.last), parse_target(quantity), grid)
    rows, cases = outcomes.rows(ours.select("level", "name").iter_rows()), ours.select(CASE)
    for prefix, frame in (("", ours), ("rival_", theirs)):
        values = frame.select(vendors.VALUES).to_numpy()
        loss = outcomes.losses(rows, times, ours["span"].to_numpy(), values[:, 0], values[:, 1:])
        cases = cases.with_columns(**{prefix + m: loss[key] for m, key in _METRICS.items()})
    cases = cases.fill_nan(None).drop_nulls(["rmse", "rival_rmse"])
    if not len(cases):
        raise NotFoundError(
            "rival", f"Nothing that both {rival} and {product} forecast is measured yet."
        )
    cases = cases.with_columns(horizon=pl.col("time") - pl.col("issue"))
    table = [
        _row(own, key, horizon)
        for (key,), of_level in sorted(
            cases.partition_by("level", as_dict=True).items(), key=_order
        )
        for (horizon,), own in (
            *sorted(of_level.partition_by("horizon", as_dict=True).items()),
            ((None,), of_level),
        )
    ]
    schema = {"level": pl.String, "horizon_seconds": pl.Int64, "cases": pl.Int64}
    numbers = [key for key in table[0] if key not in schema]
    rows_by_horizon = pl.DataFrame(table, schema=schema | dict.fromkeys(numbers, pl.Float64))
    return Comparison(rival, product, rows_by_horizon.fill_nan(None), stride, quantity)


def _order(item: tuple[tuple[object, ...], pl.DataFrame]) -> tuple[bool, bool, str]:
    level = str(item[0][0])
    return level != "farm", level == "national", level


def _chosen(rival: str | None, known: dict[str, str], products: list[str]) -> str:
    if rival is None and len(known) == 1:
        return next(iter(known))
    if not known and (rival is None or len(products) < 2):
        raise NotFoundError(
            "rival", "There is no challenger, and no provider's forecast has been imported."
        )
    if rival is None:
        raise FieldError("rival", f"Name what to compare: {', '.join(sorted(known))}.")
    if rival not in (*known, *products):
        closest = get_close_matches(rival, {*known, *products}, n=3, cutoff=0)
        raise NotFoundError(
            "rival",
            f"No product or provider is called {rival!r}. The closest: {', '.join(closest)}.",
        )
    return rival


def provider_cases(db: Session, provider: str, ours: pl.DataFrame, step: int) -> pl.DataFrame:
    """The provider's values for our cases; for a period, their mean over its steps."""
    parts, by_name = [ours.clear()], ours.partition_by("level", "name", as_dict=True)
    for one in vendors.all_series(db):
        if one.provider != provider or (own := by_name.get((one.level, one.name))) is None:
            continue
        times, issues = own["time"].to_numpy(), own["issue"].to_numpy()
        rows = vendors.vendor_rows(db, [one.id], int(times.min()) - 2 * DAY, int(times.max()) + DAY)
        if (series := vendors.as_series(rows).get(one.id)) is None:
            continue
        values = series.means_over(issues, times, own["span"].to_numpy(), step)
        columns = dict(zip(vendors.VALUES, values.T, strict=True))
        parts.append(own.with_columns(**columns).filter(pl.col("mean").is_not_nan()))
    return pl.concat(parts)


def _row(cases: pl.DataFrame, level: object, horizon: object) -> dict[str, object]:
    columns = [prefix + metric for metric in _METRICS for prefix in ("", "rival_")]
    by_name = cases.group_by("name").agg(pl.col(columns).mean())
    means = by_name.with_columns(pl.col("rmse", "rival_rmse").sqrt()).select(columns).mean()
    scores = means.row(0, named=True)
    by_issue = (
        cases.group_by("issue").agg((pl.col("rival_rmse") - pl.col("rmse")).mean()).sort("issue")
    )
    spacing = np.median(np.diff(by_issue["issue"].to_numpy())) if len(by_issue) > 1 else math.inf
    overlap = max(1, math.ceil(cases["horizon"].to_numpy().max() / spacing))
    return {
        "level": level,
        "horizon_seconds": horizon,
        "cases": len(cases),
        **scores,
        "gain": 100 - 100 * scores["rival_rmse"] / scores["rmse"] if scores["rmse"] else None,
        "p_value": diebold_mariano(by_issue["rival_rmse"].to_numpy(), overlap)[1],
    }
