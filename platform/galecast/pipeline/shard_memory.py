"""Estimates the memory that a process needs to fit a shard. The factors are measured on `gale`."""

from dataclasses import dataclass

import numpy as np

from galecast.pipeline.fitting import Fitting
from galecast.pipeline.pooled.sampling import issue_count, network_knots
from galecast.pipeline.uncertainty.held_out_errors import quantile_knots

PROCESS_BYTES = 450 * 2**20
"""The libraries, and what is only held in passing: a piece of a query, or one farm's design."""

_SERIES_WHILE_SCREENING, _SERIES_WHILE_FITTING = 9, 3
_BY_KNOT, _BY_SAMPLE, _BY_HORIZON = 24, 56, 4
_PROCESS_BY_SLOT, _PROCESS_BY_HORIZON = 300, 320 * 2**10
_PARAMETERS_BY_HORIZON = 50_000


@dataclass(frozen=True)
class ShardMemory:
    """The bytes for each site that a shard loads, and for each farm that it fits.

    The `phases` are such pairs: while the readings are screened, while the model gathers its
    series, and once the loaded history is gone and the farms are fitted. `process` is the rest.
    """

    phases: tuple[tuple[int, int], ...]
    process: int

    @classmethod
    def of(
        cls, fitting: Fitting, farms: int, steps: int, slots: int, layers: float
    ) -> "ShardMemory":
        """For a fleet of `farms` and a window of `steps`.

        Weather has so many `slots`, and `layers` is its size at each, in float32 values.
        """
        horizons, served = fitting.model.horizons, np.array(fitting.spec.horizons)
        issues = min(steps, fitting.most_held_out)
        sampled = min(issues, issue_count(farms, len(horizons))) * fitting.pools_errors
        loaded = 4 * int(steps * 2 * len(fitting.needs().measured) + slots * layers)
        record = 4 * steps + _BY_KNOT * issues * len(quantile_knots(served, fitting.spec.step))
        record += _BY_SAMPLE * sampled * len(network_knots(horizons, farms))
        screening = loaded + 4 * steps * _SERIES_WHILE_SCREENING, record
        # The model's expected power for every site, and the wind's direction for every farm.
        site, farm = 4 * (steps * _SERIES_WHILE_FITTING + slots), record + 4 * slots * 2
        fits = (_BY_HORIZON * issues + _PARAMETERS_BY_HORIZON) * len(horizons)
        kept = loaded * fitting.model.keeps_history
        return cls(
            (screening, (loaded + site, farm), (kept + site, farm + fits)),
            PROCESS_BYTES + _PROCESS_BY_SLOT * slots + _PROCESS_BY_HORIZON * len(horizons),
        )

    def peak(self, sites: int, farms: int) -> int:
        """The bytes of the whole process."""
        return self.process + max(site * sites + farm * farms for site, farm in self.phases)
