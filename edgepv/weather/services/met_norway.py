"""MET Norway Locationforecast 2.0: instants, hourly and then six-hourly, without radiation."""

import numpy as np

from edgepv.core.times import HOUR_S
from edgepv.weather.curves import column, instant_columns, stamps, sums
from edgepv.weather.provider import Fields, Provider, Query, Request

_INSTANTS = {
    "cloud_cover_pct": "cloud_area_fraction",
    "cloud_low_pct": "cloud_area_fraction_low",
    "cloud_mid_pct": "cloud_area_fraction_medium",
    "cloud_high_pct": "cloud_area_fraction_high",
    "temp_c": "air_temperature",
    "wind_m_s": "wind_speed",
    "humidity_pct": "relative_humidity",
}


def fetch(query: Query) -> dict[str, Fields]:
    params: dict[str, str | int] = {"lat": query.latitude, "lon": query.longitude}
    if query.site.altitude_m is not None:
        params["altitude"] = round(query.site.altitude_m)
    reply = query.get(Request("/weatherapi/locationforecast/2.0/complete", params))
    rows = reply["properties"]["timeseries"]
    time_s = stamps(row["time"] for row in rows)
    paths = {name: f"data.instant.details.{key}" for name, key in _INSTANTS.items()}
    fields = instant_columns(rows, time_s, paths)
    one, six = (column(rows, f"data.next_{n}_hours.details.precipitation_amount") for n in (1, 6))
    coarse = np.isnan(one)
    fields["precip_mm"] = sums(time_s, HOUR_S * (1.0 + 5 * coarse), np.where(coarse, six, one))
    return {"": fields}


PROVIDER = Provider(host="api.met.no", fetch=fetch, wants_contact=True)
