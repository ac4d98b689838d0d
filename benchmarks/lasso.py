"""Ten kernel-weighted Lasso fits of one farm and horizon, against scikit-learn.

A simulated year of 10-minute data, 51 sites and 6 lags. Galecast is timed from the raw series, so
its time includes the kernel weights and the lags; scikit-learn gets both ready-made. Both are
judged on the objective with exact weights. Run: `python -m benchmarks.lasso`.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_limits

from benchmarks.machine import describe
from galecast.domain.history import History, Needs
from galecast.models.arst.conditioning import observe, place_kernels
from galecast.models.arst.settings import ArstSettings
from galecast.models.inputs.lags import default_lags
from galecast.numerics.lasso.lagged_moments import lagged_moments
from galecast.numerics.lasso.local_lasso import fit_kernels
from galecast.simulation import simulate

STEP = 600
HORIZON = 6
STRENGTH = 1e-4
REPEATS = 5


def fastest(fit: Callable[[], np.ndarray], repeats: int) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = fit()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def compare(history: History, condition: str) -> tuple[float, float, float]:
    """CPU seconds of scikit-learn and of Galecast, and Galecast's worst relative objective."""
    lags = default_lags(STEP)
    (kernels,) = place_kernels(history, 0, ArstSettings(condition=condition))
    issues = np.arange(lags[-1], history.grid.size - HORIZON)
    seen = observe(history, kernels.variables, np.array([0]), issues, np.array([HORIZON]))
    conditions = seen[:, :, 0, 0]
    usable = np.isfinite(history.values[0, issues + HORIZON] + conditions[0])
    issues, conditions = issues[usable], conditions[:, usable]
    values = np.nan_to_num(history.values)

    design = np.asfortranarray(np.hstack([values.T[issues - lag] for lag in lags]), np.float64)
    outcome = values[0, issues + HORIZON].astype(np.float64)
    weights = np.exp(kernels.log_weights(conditions).astype(np.float64)).T.copy()

    def with_scikit_learn() -> np.ndarray:
        fits = [Lasso(STRENGTH, precompute=True).fit(design, outcome, w) for w in weights]
        return np.array([[fit.intercept_, *fit.coef_] for fit in fits])

    def with_galecast() -> np.ndarray:
        means = values.mean(axis=1)
        series = np.subtract(values.T, means, order="C")
        cells, shares = kernels.cells(conditions)
        targets = series[issues + HORIZON, :1]
        sums = lagged_moments(series, lags, issues, targets, cells, shares[:, :-1])
        (slopes,), (intercepts,) = fit_kernels(sums, 1, np.array(STRENGTH))
        return np.column_stack([intercepts + means[0] - slopes @ np.tile(means, len(lags)), slopes])

    def objective(fits: np.ndarray) -> np.ndarray:
        errors = outcome - fits[:, :1] - fits[:, 1:] @ design.T
        loss = np.average(errors**2, axis=1, weights=weights) / 2
        return loss + STRENGTH * np.abs(fits[:, 1:]).sum(axis=1)

    peer = own = np.inf
    for _ in range(REPEATS):  # In turns, so that a busy spell of the machine slows both.
        seconds, theirs = fastest(with_scikit_learn, 1)
        peer = min(peer, seconds)
        seconds, ours = fastest(with_galecast, 5)
        own = min(own, seconds)
    return peer, own, float((objective(ours) / objective(theirs) - 1).max())


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    history = simulate(51, 365, STEP, 0).history(Needs(weather=frozenset({"wind"})), HORIZON)
    print(f"{describe()}; one thread, fastest of {REPEATS} or more runs, simulated data")
    print(f"{'conditioned on':16}{'scikit-learn':>14}{'Galecast':>10}{'ratio':>8}{'objective':>12}")
    with threadpool_limits(1):
        for condition in ("wind_speed", "wind_direction"):
            peer, own, excess = compare(history, condition)
            print(f"{condition:16}{peer:12.2f} s{own:8.3f} s{peer / own:8.1f}{excess:+12.4%}")
    print("Targets: a ratio of at least 30, and no kernel's objective more than 0.1 % higher.")


if __name__ == "__main__":
    main()
