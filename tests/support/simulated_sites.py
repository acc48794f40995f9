"""Simulated roofs with a history of readings and weather forecasts."""

from dataclasses import dataclass

from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, parse_time
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

END_S = parse_time("2026-06-01")


@dataclass(frozen=True)
class SimulatedSite:
    site: Site
    readings: Readings
    runs: tuple[WeatherRun, ...]
    end_s: int

    @property
    def toml(self):
        """With no weather service."""
        site, array = self.site, self.site.arrays[0]
        return (
            f'weather = []\n\n[site]\nname = "{site.name}"\ntimezone = "{site.timezone}"\n'
            f"latitude = {site.latitude}\nlongitude = {site.longitude}\n\n"
            f"[[array]]\nkwp = {array.kwp}\ntilt = {array.tilt}\nazimuth = {array.azimuth}\n"
        )


def simulated_sites(count, days):
    fleet = simulate(Scenario(count, days, start_s=END_S - days * DAY_S, weather=True))
    return [
        SimulatedSite(fleet.site(name), fleet.readings(name), tuple(fleet.runs[name]), END_S)
        for name in fleet.names
    ]
