"""The roofs of a group, and what each one's gateway learns of its own history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgepv.core.series import Ints, Readings, WeatherRun, forecast_runs
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, ceil_to
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.forecaster.state import load_state
from edgepv.models.daylight import solar_day_start
from edgepv.models.ridge import Ridge
from edgepv.physics.ephemeris import sun_source
from edgepv.physics.sun import SunSource

# The site regression gives almost no weight to older days.
HISTORY_S = 730 * DAY_S
# Runs that were issued this long before a day are superseded by later ones.
_RUN_REACH_S = 7 * DAY_S


@dataclass(frozen=True, eq=False)
class Member:
    site: Site
    readings: Readings
    runs: Sequence[WeatherRun]

    @cached_property
    def sun(self) -> SunSource:
        return sun_source(self.site)

    @cached_property
    def days_s(self) -> Ints:
        """The starts of the whole solar days that have both power and a weather forecast."""
        forecasts = forecast_runs(self.runs)
        if not len(self.readings.time_s) or not forecasts:
            return np.zeros(0, dtype=np.int64)
        origin_s = solar_day_start(0, self.site.longitude)
        producing_s = self.readings.time_s[self.readings.power_w > 0]
        forecast_s = np.concatenate([run.time_s for run in forecasts])
        days = np.intersect1d((producing_s - origin_s) // DAY_S, (forecast_s - origin_s) // DAY_S)
        starts_s: Ints = origin_s + DAY_S * days
        return starts_s[starts_s + DAY_S <= ceil_to(int(self.readings.time_s[-1]) + 1, HOUR_S)]

    def between(self, start_s: int, end_s: int) -> "Member":
        """Return the member with only the readings of this span, and the weather known by its
        end."""
        runs = [run for run in self.runs if start_s - _RUN_REACH_S <= run.issue_s < end_s]
        return Member(self.site, self.readings.between(start_s, end_s), runs)


def learned(member: Member, times_s: Sequence[int]) -> list[Mapping[str, Ridge]]:
    """Return the site regression's sums by source, at each time. They hold no single reading."""
    forecaster = Forecaster(member.site, member.sun)
    found: list[Mapping[str, Ridge]] = []
    for time_s in replay(forecaster, member.readings, member.runs, times_s):
        forecaster.forecast(time_s, end_s=time_s)  # which learns the day that has just ended
        sources = load_state(forecaster.save(), member.site).day_ahead.sources
        ridges = {name: source.regression.ridge for name, source in sources.items()}
        found.append({name: ridge for name, ridge in ridges.items() if ridge.xy.any()})
    return found
