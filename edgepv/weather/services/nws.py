"""The US National Weather Service. Each layer has its own intervals, which follow their stamp."""

import re
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.weather.curves import KM_H, column, means, pick, stamps, sums
from edgepv.weather.provider import Fields, Provider, Query, Request, ServiceError

_LAYERS = {
    "cloud_cover_pct": "skyCover",
    "temp_c": "temperature",
    "wind_m_s": "windSpeed",
    "humidity_pct": "relativeHumidity",
    "precip_mm": "quantitativePrecipitation",
}
_SCALES = {"percent": 1, "degC": 1, "mm": 1, "m_s-1": 1, "km_h-1": KM_H}
_DURATION = re.compile(r"P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?)?")


def fetch(query: Query) -> dict[str, Fields]:
    # Now and then a place is moved to another grid, while the old one goes on answering.
    week = str(query.now_s // (7 * DAY_S))
    if query.notes.get("week") != week:
        point = query.get(Request(f"/points/{query.latitude},{query.longitude}"))
        if not (address := point["properties"].get("forecastGridData")):
            raise ServiceError("it has no forecast for this place; check the site's position")
        # The path alone, so that a reply cannot send us to another host.
        path = urlsplit(address).path
        query.notes.update(grid="/" + path.lstrip("/")[:100], week=week)
    layers = query.get(Request(query.notes["grid"]))["properties"]
    fields = {}
    for name, key in _LAYERS.items():
        scale = _SCALES.get(str(pick(layers, f"{key}.uom")).rpartition(":")[2])
        if scale and (rows := layers[key]["values"]):
            curve = sums if name == "precip_mm" else means
            fields[name] = curve(*_intervals(rows), scale * column(rows, "value"))
    return {"": fields}


def _intervals(rows: Any) -> tuple[Floats, Floats]:
    starts, lengths_s = [], []
    for row in rows:
        start, duration = row["validTime"].split("/")
        if not (match := _DURATION.fullmatch(duration)):
            raise ValueError("not a duration")
        days, hours, minutes = map(int, match.groups("0"))
        starts.append(start)
        lengths_s.append(min(days * DAY_S + hours * HOUR_S + minutes * 60, 30 * DAY_S))
    return stamps(starts), np.array(lengths_s, dtype=np.float64)


PROVIDER = Provider(
    host="api.weather.gov",
    fetch=fetch,
    wants_contact=True,
    cure_404="it covers only the USA, where longitude is negative",
)
