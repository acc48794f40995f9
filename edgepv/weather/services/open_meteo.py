"""Open-Meteo. Radiation and rain are of the hour before their stamp, and the rest are instants."""

from collections.abc import Iterable
from typing import Any

from edgepv.core.times import HOUR_S
from edgepv.weather.curves import KM_H, instants, means, numbers, pick, stamps
from edgepv.weather.provider import Fields, Provider, Query, Request

PATH = "/v1/forecast"
HOUR_BEFORE = {
    "ghi_w_m2": "shortwave_radiation",
    "dni_w_m2": "direct_normal_irradiance",
    "dhi_w_m2": "diffuse_radiation",
    "precip_mm": "precipitation",
}
VARIABLES = {
    **HOUR_BEFORE,
    "cloud_cover_pct": "cloud_cover",
    "cloud_low_pct": "cloud_cover_low",
    "cloud_mid_pct": "cloud_cover_mid",
    "cloud_high_pct": "cloud_cover_high",
    "temp_c": "temperature_2m",
    "wind_m_s": "wind_speed_10m",
    "humidity_pct": "relative_humidity_2m",
    "snow_depth_m": "snow_depth",
}


def fetch(query: Query) -> dict[str, Fields]:
    reply = query.get(request(query, VARIABLES.values(), past_days=1, forecast_days=6))
    return parse(reply, query.models)


def request(query: Query, variables: Iterable[str], **period: str | int) -> Request:
    params: dict[str, str | int] = {
        "latitude": query.latitude,
        "longitude": query.longitude,
        "hourly": ",".join(variables),
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        **period,
    }
    if query.site.altitude_m is not None:
        params["elevation"] = round(query.site.altitude_m)
    if query.models:
        params["models"] = ",".join(query.models)
    if query.key:
        params["apikey"] = query.key
    return Request(PATH, params)


def parse(reply: Any, models: tuple[str, ...], suffix: str = "") -> dict[str, Fields]:
    """Names carry their model only in a reply that holds several."""
    found = {model: _fields(reply, f"{suffix}_{model}") for model in models}
    if not any(found.values()):
        found = {models[0] if len(models) == 1 else "": _fields(reply, suffix)}
    return {label(model): fields for model, fields in found.items()}


def label(model: str) -> str:
    """The default model is the same source whether or not it is named."""
    return "" if model == "best_match" else model


def _fields(reply: Any, suffix: str) -> Fields:
    hourly = reply["hourly"]
    time_s = stamps(hourly["time"])
    if len(time_s) and isinstance(hourly["time"][0], str):
        time_s -= reply.get("utc_offset_seconds", 0)
    fields = {}
    for name, variable in VARIABLES.items():
        if hourly.get(variable + suffix) is not None:
            values = numbers(hourly[variable + suffix])
            if pick(reply, f"hourly_units.{variable}{suffix}") == "km/h":
                values *= KM_H
            before = name in HOUR_BEFORE
            fields[name] = (
                means(time_s - HOUR_S, HOUR_S, values) if before else instants(time_s, values)
            )
    return fields


PROVIDER = Provider(
    host="api.open-meteo.com",
    fetch=fetch,
    key_host_prefix="customer-",
)
