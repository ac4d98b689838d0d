"""Configuration: `galecast.toml`, overridden by `GALECAST_*` variables, overridden by options."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import platformdirs
from pydantic import AfterValidator, Field, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from galecast.domain.errors import InputError
from galecast.domain.times import parse_duration


def _check_duration(text: str) -> str:
    try:
        parse_duration(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


Duration = Annotated[str, AfterValidator(_check_duration)]


class Config(BaseSettings):
    """Every key is described in docs/operations.md."""

    model_config = SettingsConfigDict(env_prefix="GALECAST_", env_ignore_empty=True, frozen=True)

    home: Path = Field(default_factory=lambda: platformdirs.user_data_path("galecast"))
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    dask_scheduler: str | None = None

    timezone: str | None = None
    weather_delay: Duration | None = None

    model: str = "gale"
    horizons: str | None = None
    window: Duration = "365d"
    settings: dict[str, Any] = Field(default_factory=dict)

    processes: int | None = Field(default=None, ge=1)
    threads: int = Field(default=1, ge=1)
    shard_size: int | None = Field(default=None, ge=1)
    lease: Duration = "60s"
    max_attempts: int = Field(default=4, ge=1)
    worker_wait: Duration = "20s"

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


def load_config(**overrides: Any) -> Config:
    """Read the file named by `GALECAST_CONFIG`, else `galecast.toml` in the working folder."""
    named = os.environ.get("GALECAST_CONFIG")
    path = Path(named or "galecast.toml")
    try:
        values = tomllib.loads(path.read_text("utf-8-sig")) if named or path.exists() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    try:
        config = Config(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        variable = f"GALECAST_{key.upper()}"
        source = variable if os.environ.get(variable) else f"{path}, key {key}"
        raise InputError(f"{source}: {problem['msg']}") from None
    except ValueError as error:
        raise InputError(f"A GALECAST_ variable cannot be read: {error}") from None
    given = {key: value for key, value in overrides.items() if value is not None}
    home = Path(given.get("home", config.home)).expanduser().absolute()
    return config.model_copy(update={**given, "home": home})
