"""What surrounds every model: gap filling, fallbacks, quantiles, totals and scenarios."""

from galecast.models.pipeline.fitting import Fitting, Shard, fit_version
from galecast.models.pipeline.forecaster import Forecaster
from galecast.models.pipeline.version import Version

__all__ = ["Fitting", "Forecaster", "Shard", "Version", "fit_version"]
