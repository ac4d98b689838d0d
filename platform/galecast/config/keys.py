"""The keys of the configuration, and the products that they make."""

import json
import os
from dataclasses import replace
from datetime import time
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import field_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from galecast.config.products import ProductKeys, check_challengers
from galecast.config.values import (
    Address,
    Duration,
    LocalTime,
    Name,
    Ramp,
    Zone,
    at_least,
    documented,
    seconds,
)
from galecast.config.weather import WeatherKeys
from galecast.domain.desk.products import DEFAULT_PRODUCT, Coverage, Product
from galecast.domain.desk.ramps import DEFAULT_RAMP
from galecast.domain.errors import InputError


class Config(BaseSettings):
    """The top-level keys. Their descriptions make the manual's table and the file of `init`."""

    model_config = SettingsConfigDict(env_prefix="GALECAST_", env_ignore_empty=True, frozen=True)

    home: Path = documented(
        "Data and logs of the embedded services",
        unset="the user's data folder",
        example="/srv/galecast",
        default_factory=lambda: platformdirs.user_data_path("galecast"),
    )
    database_url: str | None = documented(
        "An existing PostgreSQL, as `postgresql://user:password@host/name`; `PGPASSWORD` and "
        "`~/.pgpass` work too",
        unset="embedded",
        example="postgresql://desk@db/wind",
        repr=False,
    )
    broker_url: str | None = documented(
        "An existing Redis, as `redis://:password@host:6379/0`, served by `galecast worker`",
        unset="embedded, with local workers",
        example="redis://broker:6379/0",
        repr=False,
    )
    dask_scheduler: str | None = documented(
        "An existing Dask cluster, as `tcp://host:8786`", unset="threads", example="tcp://dask:8786"
    )
    embedded_builds: Literal["auto", "system", "bundled"] = documented(
        "Which programs the embedded services run: `system`, `bundled`, or the first of them "
        "that exists",
        "auto",
    )

    timezone: Zone | None = documented(
        "Zone of imported times that state none, and of `refit_at`, gates, calendar days and "
        "the tables that commands draw (else UTC)",
        example="Europe/Paris",
    )
    weather_delay: Duration | None = documented(
        "How long after its issue time a weather run becomes available, unless its "
        "[provider](#weather) has a `delay` or a `source`",
        example="6h",
    )
    future_margin: Duration = documented(
        "Measurements further ahead of the clock are set aside", "30min"
    )

    model: str = documented(
        "The model that the scheduler fits, and the default of `--model`", "gale"
    )
    horizons: str | None = documented(
        "How far ahead to forecast, as `10min..3h` or `1h,3h,6h`",
        unset="every step to 3 h; to 6 h for steps of 30 min and more",
        example="1h..6h",
    )
    window: Duration = documented("History that a fit learns from", "365d")
    full_refit_after: Duration = documented(
        "Age of the last full fit from which a refit no longer just updates it", "7d"
    )
    settings: dict[str, Any] = documented(
        "Table of `--set` keys for `model`, including `target`",
        example={"neighbours": 20},
        default_factory=dict,
    )

    processes: int | None = documented(
        "Shards that a fit worker does at once",
        unset="one per core, and per 1.5 times `fit_memory`, within a container's limits",
        example=4,
        ge=1,
    )
    threads: int = documented("Dask threads in each process of a fit worker", 1, ge=1)
    shard_size: int | None = documented(
        "Most farms in a shard", unset="the model's own", example=64, ge=1
    )
    fit_memory: Annotated[str, at_least("768MiB")] = documented(
        "Memory for each process of a fit worker; shards are made small enough for it", "2GiB"
    )
    lease: Duration = documented("Silence after which a worker loses its shard", "30s")
    time_limit: Duration = documented("Longest that one shard may run", "2h")
    forecast_time_limit: Duration = documented(
        "Longest that a forecast's first attempt may run; it doubles with each of the next three",
        "45s",
    )
    max_attempts: int = documented("Attempts at a shard before it is halved or given up", 4, ge=1)
    worker_wait: Duration = documented("How long a command waits for a worker to appear", "15s")

    refit_at: LocalTime = documented("Local time of the nightly refit", time(2))
    forecast_delay: Duration | None = documented(
        "How long a forecast waits for the step's measurements",
        unset="a quarter of a step",
        example="2min",
    )
    catch_up: Duration = documented("How far back missed forecasts are made up", "6h")
    inbox: Path | None = documented("Folder whose files are imported", example="/srv/inbox")
    inbox_settle: Duration = documented(
        "How long an inbox file must have been left unchanged", "10s"
    )
    inbox_memory: Annotated[str, at_least("256MiB")] | None = documented(
        "Most that importing one inbox file may use, such as `2GiB`",
        unset="half the memory",
        example="2GiB",
    )
    inbox_time_limit: Duration = documented(
        "Longest that an inbox file may take, not counting waits for other imports", "10min"
    )
    inbox_options: dict[str, dict[str, Any]] = documented(
        "Table of import options for each kind of file",
        example={"power": {"unit": "kW"}},
        default_factory=dict,
    )
    keep_measurements: Duration | None = documented(
        "How long measurements are kept; at least as long as `window`",
        unset="for ever",
        example="730d",
    )
    keep_weather: Duration | None = documented(
        "How long weather runs and gridded fields are kept; at least as long as `window`",
        unset="for ever",
        example="730d",
    )
    keep_forecasts: Duration | None = documented(
        "How long forecasts are kept, providers' too. The latest, undelivered ones and all "
        "scores stay regardless",
        unset="for ever",
        example="90d",
    )
    keep_versions: Duration | None = documented(
        "How long versions are kept. Those that serve, or made the latest forecast, stay "
        "regardless",
        unset="for ever",
        example="30d",
    )
    keep_imports: Duration | None = documented(
        "How long a change to the data can be undone", unset="for ever", example="90d"
    )

    stale_data: Duration | None = documented(
        "Age at which `status` calls measurements stale",
        unset="three steps, at least `30min`",
        example="1h",
    )
    stale_weather: Duration = documented("Age at which the newest weather run is stale", "24h")
    stale_model: Duration = documented(
        "Age of its newest data at which the serving version is stale, unless it is pinned", "36h"
    )
    stale_forecast: Duration | None = documented(
        "Age at which the latest forecast is stale",
        unset="two steps plus `forecast_delay`",
        example="1h",
    )

    webhooks: list[Address] = documented(
        "List of addresses that get [alerts](alerts.md)",
        example=["https://alerts.example.org/wind"],
        default_factory=list,
        repr=False,
    )
    webhook_timeout: Duration = documented("How long one attempt at a webhook may take", "10s")
    alert_ramp_size: Ramp = documented(
        "The ramp to alert of, as a share of capacity or like `500MW`", DEFAULT_RAMP
    )
    alert_ramp_within: Duration | None = documented(
        "The time within which such a ramp happens",
        unset="`1h`, or the forecast's step if longer",
        example="2h",
    )
    alert_ramp_chance: float = documented("The chance from which a ramp alerts", 0.5, gt=0, le=1)
    alert_storm_chance: float = documented(
        "The chance from which a storm shutdown alerts", 0.3, gt=0, le=1
    )

    products: dict[Name, ProductKeys] = documented(
        "Table of [products](#products)", unset="one, `default`", default_factory=dict
    )
    weather: dict[Name, WeatherKeys] = documented(
        "Table of [providers of weather](#weather)", default_factory=dict
    )

    @field_validator("products")
    @classmethod
    def _check_challengers(cls, products: dict[str, ProductKeys]) -> dict[str, ProductKeys]:
        check_challengers(products)
        return products

    def all_products(self) -> list[Product]:
        """In the order of the file. With none there, the top-level keys make the only one."""
        return [self.product(name) for name in self.products or [DEFAULT_PRODUCT]]

    def product(self, name: str | None = None) -> Product:
        """The product of that name, or else the first."""
        products = self.products or {DEFAULT_PRODUCT: ProductKeys()}
        name = next(iter(products)) if name is None else name
        if name not in products:
            closest = get_close_matches(name, products, n=3, cutoff=0)
            raise InputError(
                f"The configuration has no product {name!r}. The closest: {', '.join(closest)}."
            )
        keys = products[name]
        if keys.shadows:
            base = replace(self.product(keys.shadows), outbox=None)
        else:
            resolution = seconds(keys.resolution) or None
            base = Product(
                name,
                self.model,
                None if keys.covers else keys.horizons or self.horizons,
                self.window,
                self.settings,
                Coverage(keys.covers == "next-day", resolution, self.timezone or "UTC"),
                tuple(keys.issue_at),
                seconds(keys.every) or None,
                keys.outbox,
                None,
                self.stale_model,
                None if keys.issue_at or keys.every else self.stale_forecast,
            )
        # Settings belong to their model, but any model forecasts the same quantity.
        model = keys.model or base.model
        inherited = {k: v for k, v in base.settings.items() if model == base.model or k == "target"}
        return replace(
            base,
            name=name,
            model=model,
            settings=inherited | (keys.settings or {}),
            window=keys.window or base.window,
            shadows=keys.shadows,
            stale_model=keys.stale_model or base.stale_model,
            stale_forecast=keys.stale_forecast or base.stale_forecast,
        )

    def as_environment(self) -> dict[str, str]:
        """Variables that give a child process this very configuration."""
        values = self.model_dump(mode="json", exclude_none=True)
        return {
            f"GALECAST_{key.upper()}": value if isinstance(value, str) else json.dumps(value)
            for key, value in values.items()
        } | {"GALECAST_CONFIG": os.devnull}

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # `load_config` passes the file's values as arguments, so the environment comes first.
        return env_settings, init_settings
