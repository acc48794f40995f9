"""AccuWeather. Stamps are taken as instants, and each value names its unit."""

from typing import Any

import numpy as np

from edgepv.core.series import Floats
from edgepv.weather.curves import KM_H, column, instant_columns, instants, pick, stamps
from edgepv.weather.provider import Fields, Provider, Query, Request, ServiceError

_PLAIN = {"cloud_cover_pct": "CloudCover", "humidity_pct": "RelativeHumidity"}
_WITH_UNITS = {
    "ghi_w_m2": "SolarIrradiance",
    "temp_c": "Temperature",
    "wind_m_s": "Wind.Speed",
    "precip_mm": "TotalLiquid",
}
_UNITS = {"F": (5 / 9, -160 / 9), "km/h": (KM_H, 0), "mi/h": (0.44704, 0), "in": (25.4, 0)}
_PRODUCT_HOURS = (12, 24, 72, 120)


def fetch(query: Query) -> dict[str, Fields]:
    if "place" not in query.notes:
        params = {"q": f"{query.latitude},{query.longitude}", "apikey": query.key}
        place = pick(query.get(Request("/locations/v1/cities/geoposition/search", params)), "Key")
        if not place:
            raise ServiceError("it knows no place here; check the site's position")
        query.notes["place"] = str(place)[:100]
    hours = max(each for each in _PRODUCT_HOURS if each <= (query.hours or 12))
    path = f"/forecasts/v1/hourly/{hours}hour/{query.notes['place']}"
    rows = query.get(Request(path, {"details": "true", "metric": "true", "apikey": query.key}))
    time_s = stamps(row["EpochDateTime"] for row in rows)
    fields = instant_columns(rows, time_s, _PLAIN)
    fields |= {name: instants(time_s, _metric(rows, key)) for name, key in _WITH_UNITS.items()}
    return {"": fields}


def _metric(rows: Any, key: str) -> Floats:
    units = [_UNITS.get(pick(row, f"{key}.Unit"), (1, 0)) for row in rows]
    scale, offset = np.array(units, dtype=np.float64).reshape(-1, 2).T
    values: Floats = column(rows, f"{key}.Value") * scale + offset
    return values


PROVIDER = Provider(host="dataservice.accuweather.com", fetch=fetch)
