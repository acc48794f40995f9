"""The account that a gateway would have kept of a history."""

from collections.abc import Iterable
from operator import attrgetter

from edgepv.account.days import KeptDay, Replay
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.models.daylight import solar_day_start
from edgepv.physics.sun import SunSource


def replayed_days(
    site: Site, sun: SunSource, readings: Readings, runs: Iterable[WeatherRun]
) -> list[KeptDay]:
    """Return the days by date, with all corrections. `runs` are in the order of their issue."""
    replay = Replay()
    forecaster = Forecaster(site, sun, on_day=replay.add)
    # Run to the end of the last reading's day. A forecast at that moment finishes the day.
    end_s = solar_day_start(readings.time_s[-1], site.longitude) + DAY_S
    feed(forecaster, readings, runs, end_s)
    forecaster.forecast(end_s, end_s=end_s)
    return sorted(replay.days.values(), key=attrgetter("date"))
