"""Restates gale's columns, which are differences, as one coefficient for each input."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from galecast.domain.arrays import Arrays, FloatArray, IntArray
from galecast.domain.explanation import Contribution, Terms
from galecast.domain.history import Target
from galecast.domain.weather import components
from galecast.models.gale.columns import EASTS, INPUT, MINUS, NORTHS, PLUS, TURN, ZERO, Input
from galecast.models.gale.fitting import BLIND, WEATHER

DIRECTIONS = np.arange(0.0, 360, 45)

_NAMES = {
    Input.ONE: "intercept",
    Input.OBSERVED: "{target}",
    Input.MEAN_3H: "{target}_mean_3h",
    Input.MEAN_12H: "{target}_mean_12h",
    Input.DAMPED_CHANGE: "{target}_damped_change",
    Input.CHANGE_SIZE: "{target}_change_size",
    Input.VOLATILITY_3H: "{target}_volatility_3h",
    Input.ERROR_12H: "curve_error_12h",
}


def contributions(
    reads: IntArray, weights: FloatArray, offset: float, horizon: int, target: Target,
    evaluate: Callable[[IntArray], FloatArray],
) -> list[Contribution]:  # fmt: skip
    """Shares that add up to `offset + weights @ evaluate(reads)`."""
    values = evaluate(reads)
    active = (weights != 0) & (values != 0)
    reads, weights, values = reads[active], weights[active], values[active]
    alone = reads.copy()
    alone[:, MINUS] = ZERO
    plus = evaluate(alone)
    shares: dict[tuple[str, int, int], float] = defaultdict(float)
    shares["intercept", -1, 0] = offset
    for side, amounts in ((PLUS, weights * plus), (MINUS, weights * (values - plus))):
        for read, amount in zip(reads[:, side].tolist(), amounts.tolist(), strict=True):
            if read[INPUT] != Input.ZERO:
                shares[_label(read, horizon, target)] += amount
    return [Contribution(*label, value) for label, value in shares.items()]


def terms(fits: Sequence[Arrays], target: Target) -> Terms:
    """The first forecast's coefficients; one that turns with the wind is given at `DIRECTIONS`."""
    east, north = components(np.ones(len(DIRECTIONS)), DIRECTIONS)
    turns = dict.fromkeys(EASTS, east) | dict.fromkeys(NORTHS, north)
    sums: dict[tuple[int, str, int, int], FloatArray] = defaultdict(lambda: np.zeros(1))
    for fit in fits:
        name = WEATHER if f"{WEATHER}.weights" in fit else BLIND
        reads, weights = fit[f"{name}.reads"].tolist(), fit[f"{name}.weights"]
        for row, column in zip(*np.nonzero(weights), strict=True):
            horizon, read = int(fit["horizons"][row]), reads[column]
            value = weights[row, column] * turns.get(read[TURN][INPUT], 1.0)
            for side, sign in ((PLUS, 1), (MINUS, -1)):
                if read[side][INPUT] != Input.ZERO:
                    key = horizon, *_label(read[side], horizon, target)
                    sums[key] = sums[key] + sign * value
    inputs = tuple(sorted({key[1] for key in sums}))
    rows = [
        (horizon, site, inputs.index(name), lag, centre, value)
        for (horizon, name, site, lag), values in sorted(sums.items())
        for centre, value in zip(DIRECTIONS if len(values) > 1 else [np.nan], values, strict=True)
        if value
    ]
    table = np.array(rows).reshape(-1, 6).T
    horizons, sites, names, lags = table[:4].astype(np.int64)
    condition = "wind_direction" if np.isfinite(table[4]).any() else None
    return Terms(inputs, condition, horizons, sites, names, lags, table[4], table[5])


def _label(read: list[int], horizon: int, target: Target) -> tuple[str, int, int]:
    """The input's name, its site, and its lag behind the time that the name refers to."""
    name, site, offset = Input(read[0]), read[1], read[2]
    if name != Input.EXPECTED:
        return _NAMES.get(name, name.name.lower()).format(target=target), site, -offset
    if offset <= 0:
        return f"expected_{target}_at_issue", site, -offset
    return f"expected_{target}_at_target", site, horizon - offset
