"""The loss of each single forecast, in percent of available capacity or in m/s."""

import numpy as np

from galecast.domain.arrays import FloatArray
from galecast.domain.errors import InputError
from galecast.domain.forecast import QUANTILES, Forecast

PCE_WEIGHT = 0.73
CUT_IN, RATED = 3.0, 12.0

_LEVELS = np.array(QUANTILES)
_DECILES = np.isin(_LEVELS, np.arange(1, 10) / 10) / 9
_WIDTHS = np.diff([0, *(_LEVELS[1:] + _LEVELS[:-1]) / 2, 1])
_Q10, _Q90 = QUANTILES.index(0.1), QUANTILES.index(0.9)


def losses(
    forecast: Forecast, observed: FloatArray, pce_weight: float = PCE_WEIGHT
) -> dict[str, FloatArray]:
    """Arrays of shape (issues, names, horizons), NaN where nothing was observed or available.

    `error` is forecast less observed. `pinball` is the mean over the nine deciles. `crps` is exact
    where the model has a distribution; elsewhere it is twice the pinball loss integrated over the
    quantiles. `covered` is 100 where the outcome lies in [q10, q90].
    """
    scale = _scale(forecast)
    error = (forecast.mean - observed) * scale
    miss = (observed[..., None] - forecast.quantiles) * scale[..., None]
    pinball = miss * (_LEVELS - (miss < 0))
    covered = (miss[..., _Q10] >= 0) & (miss[..., _Q90] <= 0)
    crps, log_score = 2 * pinball @ _WIDTHS, np.full(error.shape, np.nan)
    if forecast.distribution is not None:
        farms = slice(forecast.levels.count("farm"))
        percent = np.where(np.isinf(forecast.available[:, farms]), 1, 100)
        outcome = (observed * scale)[:, farms] / percent
        exact = forecast.distribution.crps(outcome) * percent
        crps[:, farms] = np.where(np.isnan(exact), crps[:, farms], exact)
        log_score[:, farms] = forecast.distribution.log_score(outcome)
    return {
        "error": error,
        "absolute": np.abs(error),
        "squared": error**2,
        "pinball": pinball @ _DECILES,
        "crps": crps,
        "log_score": log_score,
        "covered": np.where(np.isnan(miss[..., _Q10]), np.nan, 100.0 * covered),
        "pce": power_curve_error(forecast, observed, pce_weight),
    }


def power_curve_error(
    forecast: Forecast, observed: FloatArray, weight: float = PCE_WEIGHT
) -> FloatArray:
    """`weight` times the power under-forecast, or `1 - weight` times the power over-forecast.

    The loss of Hering and Genton, as used by Ezzat et al., in percent of capacity. It is least for
    the quantile at `weight`, so that is the value judged. Wind speeds pass through `turbine_power`.
    """
    if not QUANTILES[0] <= weight <= QUANTILES[-1]:
        raise InputError(
            f"The weight of the power-curve error is {weight}; "
            f"it must lie between {QUANTILES[0]} and {QUANTILES[-1]}."
        )
    shares = np.array([np.interp(weight, _LEVELS, unit) for unit in np.eye(len(_LEVELS))])
    point = forecast.quantiles @ shares
    if np.isinf(forecast.available).any():
        miss = 100 * (turbine_power(observed) - turbine_power(point))
    else:
        miss = (observed - point) * _scale(forecast)
    return np.asarray(miss * (weight - (miss < 0)))


def turbine_power(speed: FloatArray) -> FloatArray:
    """A generic turbine's share of rated power: cubic between cut-in and rated speed."""
    return np.clip((speed**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3), 0, 1)


def _scale(forecast: Forecast) -> FloatArray:
    available = np.where(forecast.available > 0, forecast.available, np.nan)
    return np.where(np.isinf(available), 1.0, 100 / available.astype(float))
