"""What each farm usually does, against which its present readings are judged."""

from dataclasses import dataclass

import numpy as np

from galecast.domain.arrays import FloatArray
from galecast.domain.times import DAY
from galecast.pipeline.repair.readings import Readings

_FEWEST_DAYS = 10


@dataclass(frozen=True, eq=False)
class Habits:
    """One value for each site.

    `top` is the usual maximum as a share of capacity: what one day in ten reaches. `repeats` is the
    share of time spent in long exact repeats, averaged over the farm and the fleet.
    """

    top: FloatArray
    repeats: FloatArray

    @classmethod
    def fit(cls, readings: Readings, step: int) -> "Habits":
        """From readings whose every long repeat is still marked as frozen."""
        metered = readings.metered
        peaks = np.fmax.reduceat(metered, np.arange(0, metered.shape[1], max(1, DAY // step)), 1)
        days = np.count_nonzero(~np.isnan(peaks), axis=1)
        top = np.sort(peaks, axis=1)[np.arange(len(peaks)), days * 9 // 10]
        repeats = np.count_nonzero(readings.suspect, axis=1) / (days * DAY / step).clip(1)
        top = np.where((days >= _FEWEST_DAYS) & (top > 0.1), top, 1)
        return cls(top.astype(np.float32), ((repeats + repeats.mean()) / 2).astype(np.float32))

    def grown(self, count: int) -> "Habits":
        """For a fleet that has since grown to `count` sites."""
        added = 0, count - len(self.top)
        return Habits(
            np.pad(self.top, added, constant_values=1), np.pad(self.repeats, added, "mean")
        )
