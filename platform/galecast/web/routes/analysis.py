"""Routes that work something out from an issued forecast: ramps, scenarios and explanations."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from galecast.config import seconds
from galecast.coordinator.forecast import explaining, scenarios
from galecast.coordinator.forecast.comparing import compare
from galecast.coordinator.forecast.forecasting import ForecastRequest
from galecast.coordinator.forecast.issued import FieldError
from galecast.coordinator.forecast.scenarios import MAX_SCENARIOS
from galecast.domain.desk.ramps import DEFAULT_RAMP, RampSize
from galecast.domain.times import optional_time
from galecast.web import tables
from galecast.web.parameters import (
    Duration,
    Level,
    Platform,
    Quantity,
    Strict,
    Tabular,
    Text,
    Time,
    checked,
)
from galecast.web.tables import respond, table_of

MAX_SCENARIO_ROWS = 500_000

router = APIRouter()


class AsOf(Strict):
    as_of: Time | None = Field(None, description="Use the forecast that was the latest then.")
    product: Text | None = Field(None, description="Default: the first.")


class RampQuery(AsOf, Tabular):
    size: Annotated[Text, checked(RampSize.parse)] = Field(
        DEFAULT_RAMP, description="Like 500MW, or like 15% of the capacity in service."
    )
    within: Duration | None = Field(None, description="The longest a ramp may take. Default: 1h.")
    region: Text | None = None


class ScenarioQuery(AsOf, Tabular):
    level: Level | None = None
    name: Text | None = None
    quantity: Quantity | None = None
    count: int = Field(20, ge=1, le=MAX_SCENARIOS)
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed gives the same scenarios.")


class ExplanationQuery(AsOf):
    farm: Text
    horizon: Duration | None = Field(None, description="Default: the one nearest to 1h.")
    model: Text | None = None
    quantity: Quantity | None = None


class ComparisonQuery(Tabular):
    rival: Text | None = Field(None, description="A challenger, other product or provider.")
    product: Text | None = Field(None, description="Default: the one shadowed, or the first.")
    level: Level | None = None
    name: Text | None = None
    quantity: Quantity | None = Field(None, description="Default: that of the newest forecast.")
    start: Time | None = Field(None, alias="from", description="Default: the last 30 days.")
    to: Time | None = Field(None, description="The issue time that is not included.")


@router.get("/comparison", **table_of(tables.Comparison))
def comparison(
    request: Request, query: Annotated[ComparisonQuery, Query()], services: Platform
) -> Response:
    """A challenger's or a provider's scores beside a product's, on the same cases."""
    span = optional_time(query.start), optional_time(query.to)
    with services.store.snapshot() as db:
        found = compare(
            db, query.rival, query.product, span, query.level, query.name, query.quantity
        )
    return respond(request, query, found.rows)


@router.get("/ramps", **table_of(tables.Ramp))
def ramps(request: Request, query: Annotated[RampQuery, Query()], services: Platform) -> Response:
    """The chance of a ramp anywhere in the latest forecast, for the nation, regions and groups."""
    size, within = RampSize.parse(query.size), seconds(query.within) or None
    with services.store.snapshot() as db:
        at = optional_time(query.as_of)
        rows = scenarios.ramps(db, size, within, query.region, at, query.product)
    return respond(request, query, rows)


@router.get("/scenarios", name="scenarios", **table_of(tables.Scenario))
def draw_scenarios(
    request: Request, query: Annotated[ScenarioQuery, Query()], services: Platform
) -> Response:
    """Joint paths over farms and horizons. They are the same whichever names are asked for."""
    with services.store.snapshot() as db:
        at = optional_time(query.as_of)
        drawn = scenarios.scenarios_of(
            db, query.level, query.name, query.quantity, at, query.product
        )
    columns = drawn.columns(query.level, query.name)
    if query.count > (most := MAX_SCENARIO_ROWS // (len(columns) * len(drawn.forecast.horizons))):
        raise FieldError(
            "count",
            f"An answer holds {MAX_SCENARIO_ROWS:,} rows, which is {most} of these scenarios. "
            "Ask for fewer, or for one level or name.",
        )
    return respond(request, query, pl.concat(drawn.frames(columns, query.count, query.seed)))


@router.get("/explanation")
def explanation(
    query: Annotated[ExplanationQuery, Query()], services: Platform
) -> explaining.Explanation:
    """What drives a farm, and its latest forecast split into contributions."""
    asked = ForecastRequest(
        query.model, optional_time(query.as_of), target=query.quantity, product=query.product
    )
    with services.store.snapshot() as db:
        horizon = seconds(query.horizon) or None
        return explaining.explain(db, services.config, query.farm, asked, horizon)
