"""Open-Meteo. Radiation and rain are of the hour before their stamp, and the rest are instants."""

from collections.abc import Iterable, Mapping
from typing import Any

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.weather.curves import KM_H, instants, means, numbers, pick, stamps
from edgepv.weather.plausible import reach_s
from edgepv.weather.provider import Fields, Provider, Query, Request, ServiceError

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
    # Open-Meteo counts UTC days from today, and stamps the last hour with its end.
    days = reach_s(query.site, query.now_s) // DAY_S - query.now_s // DAY_S + 1
    period = {"past_days": 1, "forecast_days": days}
    reply, models = ask(query, query.models, list(VARIABLES.values()), period)
    return {label(model): {} for model in query.models} | parse(reply, models)


def ask(
    query: Query, models: tuple[str, ...], variables: list[str], period: Mapping[str, str | int]
) -> tuple[Any, tuple[str, ...]]:
    """Return the reply, and the models that it may hold.

    Open-Meteo drops the models that do not cover the site. If only one is left, the reply does not
    name it, so each model is then asked for alone.
    """
    reply = query.get(_request(query, models, variables, period))
    if len(models) < 2 or not _has_values(reply, variables):
        return reply, models
    if "best_match" in models:  # which covers the world
        return reply, ("best_match",)
    if query.notes.get("covering") in models:
        return reply, (query.notes["covering"],)
    for model in models:
        try:
            alone = query.get(_request(query, (model,), variables, period))
        except ServiceError as error:
            if error.status != 400:
                raise
        else:
            if _has_values(alone, variables):
                query.notes["covering"] = model
                return alone, (model,)
    raise ServiceError("none of the models covers this site")


def _has_values(reply: Any, variables: list[str]) -> bool:
    """Tell whether the reply has values under these exact names, without a model's suffix."""
    columns = (pick(reply, f"hourly.{variable}") or () for variable in variables)
    return any(value is not None for column in columns for value in column)


def _request(
    query: Query, models: tuple[str, ...], variables: Iterable[str], period: Mapping[str, str | int]
) -> Request:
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
    if models not in ((), ("best_match",)):
        params["models"] = ",".join(models)
    if query.key:
        params["apikey"] = query.key
    return Request(PATH, params)


def parse(reply: Any, models: tuple[str, ...], suffix: str = "") -> dict[str, Fields]:
    """Return the fields by model. Only a reply with several models adds them to its names."""
    if len(models) < 2:
        return {label("".join(models)): _fields(reply, suffix)}
    return {label(model): _fields(reply, f"{suffix}_{model}") for model in models}


def label(model: str) -> str:
    """Return the model's label, which is empty for Open-Meteo's default, "best_match"."""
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
    is_busy=lambda content: "concurrent" in str(pick(content, "reason")),
)
