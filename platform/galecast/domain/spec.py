"""What is to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from galecast.domain.history import Target


@dataclass(frozen=True)
class ModelSpec:
    """A model's name and settings, the time step in seconds, and ascending horizons in steps.

    `settings` holds JSON values or the raw text of `--set`; the model validates them.
    """

    model: str
    step: int
    horizons: tuple[int, ...]
    target: Target = "power"
    settings: Mapping[str, object] = field(default_factory=dict)
