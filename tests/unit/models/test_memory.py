from dataclasses import replace

import numpy as np
import pytest

from galecast.domain.errors import InputError
from galecast.domain.fleet import Fleet
from galecast.domain.grid import TimeGrid
from galecast.domain.history import History
from galecast.domain.spec import ModelSpec
from galecast.models.base import Training
from galecast.models.registry import create_model


def prepare(name, sites, steps, horizons, settings):
    rng = np.random.default_rng(0)
    x, y = 1000 * rng.random((2, sites))
    fleet = replace(Fleet.of(tuple(map(str, range(sites)))), x=x, y=y)
    values = 10 * rng.random((sites, steps), np.float32)
    history = History(fleet, np.arange(sites), TimeGrid(0, 600, steps), "wind_speed", values)
    spec = ModelSpec(name, 600, tuple(range(1, horizons + 1)), "wind_speed", settings)
    return create_model(spec).prepare(Training(history, values, np.arange(0)))


@pytest.mark.parametrize(
    ("name", "sites", "steps", "horizons", "settings"),
    [
        ("arst", 2, 100, 576, {"condition": "last_power", "kernels": 50, "folds": 10}),
        ("forest", 2, 9000, 36, {"trees": 3000, "rows": 9000, "leaf": 1}),
        ("mode-var", 50, 20_000, 1, {"neighbours": 49, "lags": range(48)}),
        ("kriging", 512, 100, 288, {"patch_size": 512, "lags": 12}),
        ("crs", 256, 100, 288, {}),
    ],
)
def test_settings_that_would_exhaust_memory_are_refused(name, sites, steps, horizons, settings):
    with pytest.raises(InputError, match=rf"{name} would need [\d.]+ GiB"):
        prepare(name, sites, steps, horizons, settings)


@pytest.mark.parametrize(("name", "settings"), [("forest", {}), ("mode-var", {"form": "diurnal"})])
def test_ordinary_settings_fit_a_year_at_ten_minutes_two_days_ahead(name, settings):
    assert len(prepare(name, 51, 52_560, 288, settings)["sites"]) == 51
