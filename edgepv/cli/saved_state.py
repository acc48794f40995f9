"""What a daemon has learned, for the commands that read its state directory and change nothing."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.daemon.state.learning import FILE_NAME
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.resuming import resume
from edgepv.history.store import read_readings
from edgepv.models.trained.inputs import Models


def saved_forecaster(
    site: Site, models: Models | None, state: Path | None, now_s: int
) -> Forecaster:
    """Return the forecaster that the daemon saved, or else a new one.

    A new one is returned if the saved state is missing, does not fit the site, or has seen data
    from after `now_s`.
    """
    from edgepv.physics.ephemeris import sun_source  # pvlib takes seconds to import

    sun = sun_source(site)
    if state:
        with suppress(FileNotFoundError, InputError):
            data = (state / FILE_NAME).read_bytes()
            saved = resume(site, sun, models, data, partial(read_readings, state), now_s)
            if saved.clock_s <= now_s:
                return saved
    return Forecaster(site, sun, models)
