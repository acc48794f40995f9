"""Tomorrow.io. Its stamps are taken as instants. Radiation comes with some plans only."""

import numpy as np

from edgepv.weather.curves import column, instant_columns, instants, pick, stamps
from edgepv.weather.provider import Fields, Provider, Query, Request

_INSTANTS = {
    "cloud_cover_pct": "values.cloudCover",
    "ghi_w_m2": "values.solarGHI",
    "dni_w_m2": "values.solarDNI",
    "dhi_w_m2": "values.solarDHI",
    "temp_c": "values.temperature",
    "wind_m_s": "values.windSpeed",
    "humidity_pct": "values.humidity",
}
# Each is water in mm an hour, which the other services give as one sum.
_PRECIPITATION = (
    "rainIntensity", "freezingRainIntensity", "snowAccumulationLwe", "sleetAccumulationLwe",
)  # fmt: skip


def fetch(query: Query) -> dict[str, Fields]:
    params = {
        "location": f"{query.latitude},{query.longitude}",
        "timesteps": "1h",
        "units": "metric",
        "apikey": query.key,
    }
    reply = query.get(Request("/v4/weather/forecast", params))
    # The same rows come in two envelopes: that of /weather/forecast and that of /timelines.
    rows = pick(reply, "timelines.hourly") or reply["data"]["timelines"][0]["intervals"]
    time_s = stamps(row.get("time") or row["startTime"] for row in rows)
    fields = instant_columns(rows, time_s, _INSTANTS)
    rain, *frozen = (column(rows, f"values.{kind}") for kind in _PRECIPITATION)
    fields["precip_mm"] = instants(time_s, rain + np.nansum(frozen, axis=0))
    fields["snow_depth_m"] = instants(time_s, column(rows, "values.snowDepth") / 100)
    return {"": fields}


PROVIDER = Provider(host="api.tomorrow.io", fetch=fetch)
