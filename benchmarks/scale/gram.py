"""The Gram stages' arithmetic, as a share of this machine's matrix-multiply rate."""

import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scale.rig import HORIZON_COUNT, STEP, timed, workload
from galecast.domain.spec import ModelSpec
from galecast.models.arst import fitting as arst
from galecast.models.gale.solving import regression as gale
from galecast.pipeline import Fitting

_SITES, _FARMS = 51, 3


def _gale_flops(table: Any, *_: Any) -> int:
    return table.size * (len(table) + 1)


def _arst_flops(series: Any, lags: Any, issues: Any, targets: Any, *_: Any) -> int:
    size = 1 + series.shape[1] * len(lags) + targets.shape[1]
    return len(issues) * size * (size + 1)


STAGES = {
    "gale": (gale, "fold_products", _gale_flops),
    "arst": (arst, "lagged_moments", _arst_flops),
}


def gram_rates(days: int) -> Iterator[tuple[str, str, str]]:
    """Only one triangle of each product counts as work. Everything runs on one thread."""
    simulation = workload(_SITES, days)
    square = np.random.default_rng(0).standard_normal((2048, 2048), np.float32)
    with threadpool_limits(1):
        peak = 2 * 2048**3 / min(timed(lambda: square @ square) for _ in range(3))
        yield "Float32 matrix multiply, one core", f"{peak / 1e9:.0f} GFLOP/s", ""
        for model, (module, name, flops) in STAGES.items():
            fitting = Fitting(ModelSpec(model, STEP, tuple(range(1, HORIZON_COUNT + 1))))
            history = simulation.history(fitting.needs() | fitting.prepare_needs(), HORIZON_COUNT)
            shared = fitting.prepare(history)
            shard = fitting.open_shard(history, shared, np.arange(_FARMS))
            rates: list[float] = []
            with patch.object(module, name, _metered(getattr(module, name), flops, rates)):
                for farm in range(_FARMS):
                    for group in fitting.model.horizon_groups():
                        fitting.fit_group(shard, farm, group)
            work, seconds = np.reshape(rates, (-1, 2))[1:].sum(axis=0)
            rate = work / seconds
            yield f"Gram stage, {model}", f"{rate / 1e9:.0f} GFLOP/s, {rate / peak:.0%} of that", ""


def _metered(stage: Callable, flops: Callable, rates: list[float]) -> Callable:
    def metered(*arguments: Any) -> Any:
        began = time.perf_counter()
        result = stage(*arguments)
        rates.extend([flops(*arguments), time.perf_counter() - began])
        return result

    return metered
