"""A stand-in for every weather service: simulated days, each in its service's own form."""

import numpy as np

from edgepv.core.times import HOUR_S, floor_to, format_time
from edgepv.physics.almanac import sun_height
from tests.support.skies import SITE, forecasts, previous_runs
from tests.support.weather_server import Canned


def answering(clock, cloud_pct=20):
    """For `WeatherServer.script`. It tells the services apart by their paths."""

    def answer(seen):
        if seen.path == "/v1/forecast":
            live = forecasts(clock(), cloud_pct=cloud_pct)
            return (previous_runs if "end_date" in seen.params else live)(seen)
        time_s = floor_to(clock(), HOUR_S) + HOUR_S * np.arange(-12, 72)
        share = np.maximum(sun_height(SITE, time_s), 0) * (1 - 0.008 * cloud_pct)
        body = _body(seen.path, list(zip(time_s.tolist(), share.tolist(), strict=True)), cloud_pct)
        return Canned(404) if body is None else Canned(body=body)

    return answer


def _body(path, hours, cloud):
    def rows(row):
        return [row(time_s, format_time(time_s), share) for time_s, share in hours]

    met = {"instant": {"details": {"cloud_area_fraction": cloud}}}
    bodies = {
        "/weatherapi/locationforecast/2.0/complete": {
            "properties": {"timeseries": rows(lambda s, t, x: {"time": t, "data": met})}
        },
        "/points/": {"properties": {"forecastGridData": "/gridpoints/TOP/31,80"}},
        "/gridpoints/TOP/31,80": {"properties": {"skyCover": {
            "uom": "wmoUnit:percent",
            "values": rows(lambda s, t, x: {"validTime": f"{t}/PT1H", "value": cloud}),
        }}},
        "/v4/weather/forecast": {"timelines": {
            "hourly": rows(lambda s, t, x: {"time": t, "values": {"cloudCover": cloud}})
        }},
        "/weather": {
            "weather": rows(lambda s, t, x: {"timestamp": t, "cloud_cover": cloud, "solar": x})
        },
        "/data/2.5/forecast": {
            "list": rows(lambda s, t, x: {"dt": s, "clouds": {"all": cloud}})[::3]
        },
        "/data/3.0/onecall": {"hourly": rows(lambda s, t, x: {"dt": s, "clouds": cloud})},
        "/v2.0/forecast/hourly": {
            "data": rows(lambda s, t, x: {"ts": s, "clouds": cloud, "solar_rad": 1000 * x})
        },
        "/locations/v1/cities/geoposition/search": {"Key": "249758"},
        "/forecasts/v1/hourly/": rows(lambda s, t, x: {"EpochDateTime": s, "CloudCover": cloud}),
        "/estimate/": {"result": {"watts": dict(rows(lambda s, t, x: (t, 5000 * x)))}},
        "/rooftop_sites/": {"forecasts": rows(
            lambda s, t, x: {"period_end": t, "period": "PT60M", "pv_estimate": 5 * x}
        )},
    }  # fmt: skip
    return next((body for part, body in bodies.items() if part in path), None)
