"""`arst`: a Lasso on the recent output of selected sites, conditioned by kernels."""

from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.errors import InputError
from galecast.models.arst.local import LocalLinear
from galecast.models.arst.settings import ArstSettings
from galecast.models.base import Training
from galecast.models.selection import select_sites

_MOST_BYTES = 1.5 * 2**30


class Arst(LocalLinear[ArstSettings]):
    settings_type = ArstSettings

    def validation(self) -> tuple[float | None, int]:
        return self.settings.strength, self.settings.folds

    def prepare(self, training: Training) -> Arrays:
        neighbours, selection = self.settings.neighbours, self.settings.selection
        sites = select_sites(training, self.horizons, neighbours, selection)
        self._check_size(sites.shape[1])
        return {"sites": sites, **super().prepare(training)}

    def inputs(self, shared: Arrays, farm: int) -> IntArray:
        sites: IntArray = shared["sites"][farm]
        return sites

    def _check_size(self, sites: int) -> None:
        """Each local model and fold has a matrix of moments in float32 and one in float64."""
        kernels = self.settings.kernel_count
        matrices = (kernels + (kernels > 1)) * (self.settings.folds + 1)
        size = 12 * matrices * (sites * len(self.lags)) ** 2
        if size > _MOST_BYTES:
            raise InputError(
                f"arst would need {size / 2**30:.1f} GiB to fit one farm on {sites} sites and "
                f"{len(self.lags)} lags. Use fewer neighbours, lags or kernels, or condition=none."
            )
