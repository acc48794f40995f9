"""Weatherbit. Its clear-sky values show that stamps are instants. Rain is of the hour before."""

from edgepv.core.times import HOUR_S
from edgepv.weather.curves import column, instant_columns, instants, stamps, sums
from edgepv.weather.provider import Fields, Provider, Query, Request

_INSTANTS = {
    "ghi_w_m2": "solar_rad",  # its `ghi`, `dni` and `dhi` are those of a clear sky
    "cloud_cover_pct": "clouds",
    "cloud_low_pct": "clouds_low",
    "cloud_mid_pct": "clouds_mid",
    "cloud_high_pct": "clouds_hi",
    "temp_c": "temp",
    "wind_m_s": "wind_spd",
    "humidity_pct": "rh",
}


def fetch(query: Query) -> dict[str, Fields]:
    params: dict[str, str | int] = {"lat": query.latitude, "lon": query.longitude}
    params |= {"hours": query.hours or 192, "key": query.key}
    rows = query.get(Request("/v2.0/forecast/hourly", params))["data"]
    time_s = stamps(row.get("ts") or row["timestamp_utc"] for row in rows)
    fields = instant_columns(rows, time_s, _INSTANTS)
    fields["precip_mm"] = sums(time_s - HOUR_S, HOUR_S, column(rows, "precip"))
    fields["snow_depth_m"] = instants(time_s, column(rows, "snow_depth") / 1000)
    return {"": fields}


PROVIDER = Provider(host="api.weatherbit.io", fetch=fetch)
