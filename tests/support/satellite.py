"""A stand-in for Open-Meteo's satellite radiation API, with a simulated sky.

Its rules are those of `ForecastapiController.swift` and the API's documentation in August 2026:
which satellite a longitude gets, since when and how late each has data, that a value is the mean
of the hour that ends at its stamp, which dates are allowed, and what a request costs.
"""

import json
from types import SimpleNamespace

import numpy as np

from edgepv.core.times import DAY_S, HOUR_S, floor_to, format_date, parse_time
from edgepv.physics.almanac import sun_height
from tests.support.weather_server import Canned

# West, east, the first day, and the delay.
_SEAMLESS = (
    (-20, 60, "2026-02-01", 20 * 60),
    (-60, 50, "2025-01-01", 2 * HOUR_S),
    (50, 90, "2025-01-01", 2 * HOUR_S),
    (90, 181, "2015-01-01", 30 * 60),
)
_MODELS = {
    "satellite_radiation_seamless": _SEAMLESS,
    "eumetsat_sarah3": ((-65, 65, "1983-01-01", 2 * DAY_S),),
}
_SHARES = {"shortwave_radiation": 1, "direct_normal_irradiance": 0.9, "diffuse_radiation": 0.3}
NEEDS_PLAN = Canned(
    403, {"error": True, "reason": "The API key is not valid for the Professional API plan"}
)


def ghi_w_m2(site, hours_s):
    """The mean of the hours that start then."""
    return np.round(900 * np.maximum(sun_height(site, hours_s + HOUR_S / 2), 0))


def calls(seen):
    """What the request counts as against the quota."""
    days = (parse_time(seen.params["end_date"]) - parse_time(seen.params["start_date"])) // DAY_S
    return max(1, len(seen.params["hourly"].split(",")) / 10 * max(1, (days + 1) / 14))


def satellite(clock, sky=ghi_w_m2):
    """For `WeatherServer.script`."""

    def answer(seen):
        params, now_s = seen.params, clock()
        assert seen.path == "/v1/archive" and params["timeformat"] == "unixtime"
        site = SimpleNamespace(**{key: float(params[key]) for key in ("latitude", "longitude")})
        first_s, last_s = parse_time(params["start_date"]), parse_time(params["end_date"])
        if not parse_time("1983-01-01") <= first_s <= last_s <= floor_to(now_s, DAY_S):
            allowed = f"out of allowed range from 1983-01-01 to {format_date(now_s)}"
            return Canned(400, {"error": True, "reason": f"Parameter 'end_date' is {allowed}"})
        seeing = [each for each in _MODELS[params["models"]] if each[0] <= site.longitude < each[1]]
        if not seeing:
            return Canned(body=b'{"latitude":nan,"longitude":nan,"utc_offset_seconds":0}')
        _, _, since, delay_s = seeing[0]
        stamps_s = np.arange(first_s, last_s + DAY_S, HOUR_S)
        known = (stamps_s > parse_time(since)) & (stamps_s <= now_s - delay_s)
        values = np.where(known, sky(site, stamps_s - HOUR_S), np.nan)
        hourly = {n: (_SHARES[n] * values).round(1).tolist() for n in params["hourly"].split(",")}
        body = {
            **vars(site),
            "utc_offset_seconds": 0,
            "hourly": {"time": stamps_s.tolist(), **hourly},
        }
        return Canned(body=json.dumps(body).replace("NaN", "null").encode())

    return answer
