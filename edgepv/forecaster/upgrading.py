"""Teaching the roof stage what a release before 0.3.0 knew of the roof.

Those releases kept one clear-sky curve, with the shade of the last weeks in it. Their regressions
were learned on that curve, so the planes and the shade map must give it from the first forecast.
"""

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.forecaster.schema import State
from edgepv.models.condition.level import MIN_STEP
from edgepv.models.daylight import daylight
from edgepv.physics.sun import SunSource

_FLOOR_PU = 0.01  # the curve was stored as a ratio to the reference planes' power plus this
_SUNNY_DAYS = 4  # the curve was the best of a month, which is worth a few cloudless days


def has_inherited_size(state: State) -> bool:
    """Whether an earlier release has left a changed size that now passes for the sound roof's.

    0.2.0 could shrink the roof again in each dull winter, and no later reading undoes that.
    """
    return state.migrated and bool(abs(np.log(state.condition.sound_size)) > MIN_STEP)


def learn_clear_sky(state: State, site: Site, sun: SunSource, ratio: Floats) -> None:
    roof, table = state.roof, sun(state.today_s, state.today_s + DAY_S)
    day = daylight(roof.as_observed(site), table)
    curve_pu = np.where(day.reference_pu > 0, ratio * (day.reference_pu + _FLOOR_PU), 0)
    roof.hours.update(table, coarsen(curve_pu))
    roof.fit_planes(site, day)
    clear = roof.predict(day)
    sunny, throttled = np.full(len(ratio), 0.95), np.zeros(len(ratio))
    for _ in range(_SUNNY_DAYS):
        roof.shade.update(day, curve_pu, clear.free_pu, clear.beam_pu, sunny, throttled)
