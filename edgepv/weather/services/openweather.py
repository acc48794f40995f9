"""OpenWeather's two products. Stamps are taken as instants; rain is of the step before."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgepv.core.times import HOUR_S
from edgepv.weather.curves import column, instant_columns, instants, stamps, sums
from edgepv.weather.provider import Fields, Provider, Query, Request

_NAMES = ("cloud_cover_pct", "temp_c", "wind_m_s", "humidity_pct")


def fetch_five_days(query: Query) -> dict[str, Fields]:
    rows = query.get(Request("/data/2.5/forecast", _params(query)))["list"]
    paths = ("clouds.all", "main.temp", "wind.speed", "main.humidity")
    return {"": _fields(rows, dict(zip(_NAMES, paths, strict=True)), hours=3)}


def fetch_one_call(query: Query) -> dict[str, Fields]:
    params = {**_params(query), "exclude": "current,minutely,daily,alerts"}
    rows = query.get(Request("/data/3.0/onecall", params))["hourly"]
    paths = ("clouds", "temp", "wind_speed", "humidity")
    return {"": _fields(rows, dict(zip(_NAMES, paths, strict=True)), hours=1)}


def _params(query: Query) -> dict[str, str]:
    return {"lat": query.latitude, "lon": query.longitude, "units": "metric", "appid": query.key}


def _fields(rows: Any, paths: Mapping[str, str], hours: int) -> Fields:
    time_s = stamps(row["dt"] for row in rows)
    fields = instant_columns(rows, time_s, paths)
    temp = column(rows, paths["temp_c"])
    # The reply names no unit, and its default is kelvin.
    fields["temp_c"] = instants(time_s, np.where(temp > 170, temp - 273.15, temp))
    # Here alone an absent value means none.
    rain, snow = (np.nan_to_num(column(rows, f"{kind}.{hours}h")) for kind in ("rain", "snow"))
    fields["precip_mm"] = sums(time_s - hours * HOUR_S, hours * HOUR_S, rain + snow)
    return fields


FIVE_DAYS = Provider(
    name="openweather",
    host="api.openweathermap.org",
    credit="Weather data provided by OpenWeather https://openweathermap.org/",
    fetch=fetch_five_days,
    calls_per_day=1000,  # One Call bills for more
    key="required",
)
ONE_CALL = replace(FIVE_DAYS, name="openweather-onecall", fetch=fetch_one_call)
