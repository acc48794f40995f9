"""Resuming from a saved state, under a config that may have been edited since."""

from collections.abc import Callable

from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.state import OtherSiteError
from edgepv.models.daylight import solar_day_start
from edgepv.models.roof.earlier import EVIDENCE_S, after_edit
from edgepv.models.trained.inputs import Models
from edgepv.physics.sun import SunSource


def resume(
    site: Site,
    sun: SunSource,
    models: Models | None,
    state: bytes,
    history: Callable[[int, int], Readings],
    now_s: int,
) -> Forecaster:
    """Load the forecaster from its state, or start a new one if the site was edited.

    The new forecaster knows which roof the history's readings came from.
    """
    try:
        return Forecaster(site, sun, models, state)
    except OtherSiteError as other:
        start_s = solar_day_start(now_s, site.longitude)
        readings, day = history(now_s - EVIDENCE_S, now_s), sun(start_s, start_s + DAY_S)
        earlier = after_edit(other.earlier, other.site, site, readings, day, now_s)
        return Forecaster(site, sun, models, earlier=earlier)
