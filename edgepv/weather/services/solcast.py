"""Solcast's rooftop sites: mean kW over the period that ends at the stamp, one call for each."""

import re

import numpy as np

from edgepv.weather.curves import Curve, column, means, pick, stamps, total
from edgepv.weather.provider import Fields, Provider, Query, Request


def fetch(query: Query) -> dict[str, Fields]:
    curves = [_rooftop(query, resource_id) for resource_id in query.resource_ids]
    return {"": {"power_w": total(curves, query.now_s)}}


def _rooftop(query: Query, resource_id: str) -> Curve:
    path = f"/rooftop_sites/{resource_id}/forecasts"
    headers = {"Authorization": f"Bearer {query.key}"}
    rows = query.get(Request(path, {"format": "json", "hours": 192}, headers))["forecasts"]
    end_s = stamps(row["period_end"] for row in rows)
    length_s = np.array([_seconds(row.get("period", "PT30M")) for row in rows], dtype=np.float64)
    return means(end_s - length_s, length_s, 1000 * column(rows, "pv_estimate"))


def _seconds(period: str) -> int:
    ((count, unit),) = re.findall(r"^PT(\d{1,3})([MH])$", period)
    return int(count) * (60 if unit == "M" else 3600)


PROVIDER = Provider(
    host="api.solcast.com.au",
    fetch=fetch,
    cure_404="check resource_ids against your Solcast account",
    is_busy=lambda content: not pick(content, "response_status.error_code"),
    quota_ends_at_midnight=True,
    calls=lambda _, resource_ids: len(resource_ids),
)
