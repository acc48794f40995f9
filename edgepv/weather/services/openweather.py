"""OpenWeather's five-day forecast. Stamps are taken as instants; rain is of the step before."""

from typing import Any

import numpy as np

from edgepv.core.times import HOUR_S
from edgepv.weather.curves import column, instant_columns, instants, stamps, sums
from edgepv.weather.provider import Fields, Provider, Query, Request

_NAMES = ("cloud_cover_pct", "temp_c", "wind_m_s", "humidity_pct")


def fetch(query: Query) -> dict[str, Fields]:
    rows = query.get(Request("/data/2.5/forecast", params(query)))["list"]
    return {"": parse(rows, ("clouds.all", "main.temp", "wind.speed", "main.humidity"), hours=3)}


def params(query: Query) -> dict[str, str]:
    return {"lat": query.latitude, "lon": query.longitude, "units": "metric", "appid": query.key}


def parse(rows: Any, keys: tuple[str, ...], hours: int) -> Fields:
    """Return the fields of the rows. `keys` locate cloud cover, temperature, wind and humidity."""
    paths = dict(zip(_NAMES, keys, strict=True))
    time_s = stamps(row["dt"] for row in rows)
    fields = instant_columns(rows, time_s, paths)
    temp = column(rows, paths["temp_c"])
    # The reply names no unit, and its default is kelvin.
    fields["temp_c"] = instants(time_s, np.where(temp > 170, temp - 273.15, temp))
    # OpenWeather leaves out rain and snow when there is none, so absent means 0.
    rain, snow = (np.nan_to_num(column(rows, f"{kind}.{hours}h")) for kind in ("rain", "snow"))
    fields["precip_mm"] = sums(time_s - hours * HOUR_S, hours * HOUR_S, rain + snow)
    return fields


PROVIDER = Provider(host="api.openweathermap.org", fetch=fetch)
