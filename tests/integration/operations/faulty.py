"""`ar` with faults to order. As a program, it registers the model and runs another module."""

import fcntl
import os
import runpy
import signal
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from galecast.coordinator.forecast import issuing
from galecast.models.arst.ar import Ar
from galecast.models.arst.settings import ArSettings
from galecast.models.base import Predictor
from galecast.models.registry import MODELS
from tests.stores import until

ENTRY = "faulty", "tests.integration.operations.faulty:Faulty"


class FaultySettings(ArSettings):
    gate: str | None = None
    waits: int | None = None
    raises: tuple[int, ...] = ()
    dies: int | None = None
    bias: float = 0
    overflows: bool = False


class Faulty(Ar):
    """The site `waits` stops at the gate, those in `raises` fail, and `dies` kills its process."""

    settings_type = FaultySettings

    def fit_farm(self, shard, farm, horizons):
        if farm == self.settings.waits:
            Gate(Path(self.settings.gate)).pass_through()
        if farm in self.settings.raises:
            raise np.linalg.LinAlgError("planted")
        if farm == self.settings.dies:
            os.kill(os.getpid(), signal.SIGKILL)
        fit = super().fit_farm(shard, farm, horizons)
        return replace(fit, held_out=fit.held_out + self.settings.bias)

    def predictor(self, fleet, shared, fits):
        predictor = super().predictor(fleet, shared, fits)
        return Overflowing(predictor) if self.settings.overflows else predictor


class Overflowing(Predictor):
    """Has the right means and an infinite variance, which no held-out score shows."""

    def __init__(self, sound):
        self.sound = sound

    def predict(self, history, issues, state):
        prediction = self.sound.predict(history, issues, state)
        return replace(prediction, extra=np.full(prediction.mean.shape, np.inf))


class Gate:
    """Holds a fit in mid-flight for as long as the test likes, and notes who came."""

    def __init__(self, folder):
        self.folder = folder

    def pass_through(self):
        with (self.folder / "arrivals").open("a") as arrivals:
            print(os.getpid(), file=arrivals)
        with (self.folder / "gate").open("a") as gate:
            fcntl.flock(gate, fcntl.LOCK_SH)

    @contextmanager
    def closed(self):
        (self.folder / "arrivals").touch()
        with (self.folder / "gate").open("a") as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            yield

    @property
    def arrivals(self):
        return [int(pid) for pid in (self.folder / "arrivals").read_text().split()]

    def await_arrival(self):
        return until(lambda: self.arrivals)[0]


def _unless_hung(issue):
    """Forecasts hang for as long as the working folder holds a file named `hang`."""

    def hanging(*arguments):
        while Path("hang").exists():
            time.sleep(0.1)
        return issue(*arguments)

    return hanging


if __name__ == "__main__":
    issuing.issue = _unless_hung(issuing.issue)
    MODELS.update([ENTRY])
    sys.argv.pop(0)
    runpy.run_module(sys.argv[0], run_name="__main__")
