"""Judges readings as a fit would, for reports that have no version to ask."""

from dataclasses import replace

import numpy as np

from galecast.domain.history import History
from galecast.models.nesting import part
from galecast.pipeline.repair.readings import Readings, as_metered
from galecast.pipeline.repair.site_statistics import Profiles
from galecast.pipeline.repair.wind_response import fit_wind_responses
from galecast.pipeline.site_fits import fit_fleet_statistics
from galecast.pipeline.states.habits import Habits
from galecast.pipeline.states.judging import judge
from galecast.pipeline.states.witnesses import Witnesses


def judge_unfitted(history: History) -> Readings:
    """What is believed of each reading, with the history's own sites and weather as witnesses."""
    fleet = history.fleet.select(history.sites)
    history = replace(history, fleet=fleet, sites=np.arange(len(fleet)))
    metered = as_metered(history)
    readings = judge(history, metered, None)
    if history.target != "power" or not readings.suspect.any():
        return readings
    statistics = fit_fleet_statistics(history, readings.to_learn_from(readings.values))
    witnesses = Witnesses(
        Profiles(**part("profile", statistics)),
        Habits.fit(readings, history.grid.step),
        fit_wind_responses(history, metered.to_learn_from(metered.metered)),
    )
    return judge(history, metered, witnesses)
