"""OpenWeather's One Call: the five-day product's fields, hourly and under other names."""

from dataclasses import replace

from edgepv.weather.provider import Fields, Query, Request
from edgepv.weather.services import openweather


def fetch(query: Query) -> dict[str, Fields]:
    params = {**openweather.params(query), "exclude": "current,minutely,daily,alerts"}
    rows = query.get(Request("/data/3.0/onecall", params))["hourly"]
    return {"": openweather.parse(rows, ("clouds", "temp", "wind_speed", "humidity"), hours=1)}


PROVIDER = replace(openweather.PROVIDER, fetch=fetch)
