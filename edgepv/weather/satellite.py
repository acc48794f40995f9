"""The observed sky: hourly irradiance from Open-Meteo's satellite radiation API."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgepv.config.weather import WeatherConfig
from edgepv.core.series import Ints, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to, format_date, parse_time
from edgepv.history.observed_runs import DELAY_S, observed_runs
from edgepv.physics.almanac import sun_height
from edgepv.weather.client import Client, expecting_json
from edgepv.weather.plausible import checked_hours
from edgepv.weather.provider import Request, ServiceError
from edgepv.weather.services import open_meteo

HOST = "satellite-api.open-meteo.com"
PATH = "/v1/archive"
# Open-Meteo picks the newest satellite for the longitude. Without a name it gives a reanalysis.
LIVE_MODEL = "satellite_radiation_seamless"
FIELDS = ("ghi_w_m2", "dni_w_m2", "dhi_w_m2")

# A geostationary satellite sees too little of the ground nearer to the poles.
_FARTHEST_LATITUDE = 65
# Sines of the sun's elevation in the middle of an hour. Below the first (about -9°) all of the hour
# is dark. Below the second (about 9°) an hour holds too little of a day's light to wait for.
_NIGHT, _LOW_SUN = -0.15, 0.15
# A year of three variables is a reply of 200 kB, and counts as 8 of the 10,000 free calls a day.
_PAGE_S = 364 * DAY_S


@dataclass(frozen=True)
class _Record:
    """The longitudes and the days of which one model has data."""

    model: str
    west: float
    east: float
    since: str


# The coverage that Open-Meteo documented in August 2026. Each day comes from the first record that
# has it. `LIVE_MODEL` has only the years of its newest satellite, so earlier years come from
# SARAH-3, whose data is two days late.
_RECORDS = (
    _Record(LIVE_MODEL, -60, -20, "2025-01-01"),
    _Record(LIVE_MODEL, -20, 60, "2026-02-01"),
    _Record(LIVE_MODEL, 60, 90, "2025-01-01"),
    _Record(LIVE_MODEL, 90, 181, "2015-01-01"),
    _Record("eumetsat_sarah3", -65, 65, "1983-01-01"),
)


class UncoveredError(ServiceError):
    def __init__(self) -> None:
        super().__init__("no satellite covers this site", 404)


def is_worth_asking(site: Site, source: WeatherConfig) -> bool:
    """Tell whether this server may have today's sky. Open-Meteo has none for North America."""
    return any(record.model == LIVE_MODEL for record in _records(site, source))


def fetch_sky(
    site: Site, source: WeatherConfig, start_s: int, end_s: int, now_s: int, model: str = LIVE_MODEL
) -> list[WeatherRun]:
    """Ask once for the hours of a span, and return a run for each day that has any.

    No run is issued after `now_s`. Raises `ServiceError`, or `InputError` for an unreadable key.
    """
    hours_s = np.arange(start_s, min(end_s, floor_to(now_s - DELAY_S, HOUR_S)), HOUR_S)
    if not len(hours_s):
        return []
    query = Client(site, source).query(now_s, {}, HOST)
    params = {
        "latitude": query.latitude,
        "longitude": query.longitude,
        "hourly": ",".join(open_meteo.VARIABLES[name] for name in FIELDS),
        "models": model,
        "timeformat": "unixtime",
        "start_date": format_date(hours_s[0]),
        "end_date": format_date(hours_s[-1] + HOUR_S),  # an hour is stamped with its end
        **({"apikey": query.key} if query.key else {}),
    }
    with expecting_json():
        reply = query.get(Request(PATH, params))
        if reply.get("hourly") is None and "latitude" in reply:
            raise UncoveredError
        values, known, _ = checked_hours(open_meteo.parse(reply, ())[""], site, hours_s)
    # A satellite has no picture by night, so those hours may be null.
    night = sun_height(site, hours_s + HOUR_S // 2) < _NIGHT
    fields = {
        name: np.where(night, 0, np.where(known, values[name], np.nan))
        for name in FIELDS
        if name in values and not np.isnan(values[name]).all()
    }
    runs = observed_runs(hours_s, HOUR_S, fields, site.longitude)
    return [replace(run, issue_s=min(run.issue_s, now_s)) for run in runs if len(lit_hours_s(run))]


def lit_hours_s(run: WeatherRun) -> Ints:
    return run.time_s[run.fields["ghi_w_m2"] > 0]


def lacks_daylight(site: Site, runs: list[WeatherRun], start_s: int, end_s: int) -> bool:
    """Tell whether the span has an hour of daylight that none of the runs knows."""
    hours_s = np.arange(start_s, end_s, HOUR_S)
    wanted_s = hours_s[sun_height(site, hours_s + HOUR_S // 2) > _LOW_SUN]
    return not np.isin(wanted_s, [time_s for run in runs for time_s in run.time_s]).all()


def past_sky(
    site: Site, source: WeatherConfig, days_s: Ints, now_s: int, announce: Callable[[str], None]
) -> Iterator[WeatherRun]:
    """Yield the runs for the solar days that start at `days_s`, a year at a time."""
    for record in _records(site, source):
        wanted_s = days_s[days_s >= parse_time(record.since)]
        while len(wanted_s):
            is_on_page = wanted_s > wanted_s[-1] - _PAGE_S
            page_s, wanted_s = wanted_s[is_on_page], wanted_s[~is_on_page]
            start_s, end_s = int(page_s[0]), int(page_s[-1]) + DAY_S
            first, last = (format_date(each_s + DAY_S // 2) for each_s in page_s[[0, -1]])
            announce(f"satellite: {first} to {last}")
            for run in fetch_sky(site, source, start_s, end_s, now_s, record.model):
                is_its_day = (days_s <= run.issue_s) & (run.issue_s < days_s + DAY_S)
                if is_its_day.any():
                    days_s = days_s[~is_its_day]
                    yield run


def _records(site: Site, source: WeatherConfig) -> list[_Record]:
    is_seen = abs(site.latitude) <= _FARTHEST_LATITUDE
    found = [each for each in _RECORDS if is_seen and each.west <= site.longitude < each.east]
    # The owner's own server may have a satellite that Open-Meteo's lack.
    return [_Record(LIVE_MODEL, -180, 181, "1983-01-01")] if source.url and not found else found
