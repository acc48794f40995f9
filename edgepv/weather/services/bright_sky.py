"""Bright Sky, from DWD's stations. Radiation, rain and wind are of the hour before their stamp."""

from edgepv.core.times import DAY_S, HOUR_S, floor_to, format_time
from edgepv.weather.curves import KM_H, column, instant_columns, means, stamps
from edgepv.weather.plausible import reach_s
from edgepv.weather.provider import Fields, Provider, Query, Request

_INSTANTS = {
    "cloud_cover_pct": "cloud_cover",
    "temp_c": "temperature",
    "humidity_pct": "relative_humidity",
}
_HOUR_BEFORE = {
    "ghi_w_m2": ("solar", 1000),  # kWh/m²
    "wind_m_s": ("wind_speed", KM_H),
    "precip_mm": ("precipitation", 1),
}


def fetch(query: Query) -> dict[str, Fields]:
    hour_s = floor_to(query.now_s, HOUR_S)
    params = {
        "lat": query.latitude,
        "lon": query.longitude,
        "date": format_time(hour_s - DAY_S),
        "last_date": format_time(reach_s(query.site, query.now_s)),
    }
    rows = query.get(Request("/weather", params))["weather"]
    time_s = stamps(row["timestamp"] for row in rows)
    fields = instant_columns(rows, time_s, _INSTANTS)
    for name, (key, scale) in _HOUR_BEFORE.items():
        fields[name] = means(time_s - HOUR_S, HOUR_S, scale * column(rows, key))
    return {"": fields}


PROVIDER = Provider(
    host="api.brightsky.dev",
    fetch=fetch,
    cure_404="it needs a DWD station within 50 km, so choose another provider",
)
