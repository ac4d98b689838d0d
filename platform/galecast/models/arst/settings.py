"""The `--set` keys of `arst` and `ar`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from galecast.models.base import Settings
from galecast.models.lags import Lags, split_commas
from galecast.models.selection import SelectionSettings

MOST_KERNELS = 256

Conditions = Annotated[
    tuple[Literal["auto", "none", "last_power", "wind_speed", "wind_direction"], ...],
    Field(min_length=1),
    BeforeValidator(split_commas),
]


class ArSettings(Settings):
    lags: Lags | None = Field(None, description="Steps before the issue time; six by default.")
    condition: Conditions = Field(("none",), description="What the coefficients vary with.")
    kernels: int | None = Field(
        None, ge=2, le=50, description="Centres per variable; 10 for one, 6 for two, 4 for three."
    )
    speed_width: float = Field(1.0, ge=0.1, le=100, description="Kernel width in m/s.")
    direction_width: float = Field(45.0, ge=5, le=720, description="Kernel width in degrees.")
    power_width: float = Field(
        0.15, ge=0.01, le=10, description="Kernel width as a fraction of capacity, or of 20 m/s."
    )
    share_minutes: int = Field(
        60, ge=0, le=180, description="Horizons within this span read the weather at one time."
    )

    @model_validator(mode="after")
    def _check_condition(self) -> Self:
        if len(self.condition) > 1 and {"auto", "none"} & set(self.condition):
            raise ValueError("condition takes auto or none alone")
        if (self.kernels or 0) ** len(set(self.condition)) > MOST_KERNELS:
            raise ValueError(f"kernels for every variable of condition come to over {MOST_KERNELS}")
        return self


class ArstSettings(ArSettings, SelectionSettings):
    condition: Conditions = Field(("auto",), description="What the coefficients vary with.")
    strength: float | None = Field(
        None, ge=0, le=10, description="Lasso penalty, 0 for none; by default cross-validated."
    )
    folds: int = Field(3, ge=2, le=10, description="Consecutive blocks of cross-validation.")
