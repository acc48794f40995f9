"""Replies in the shape of Solcast's rooftop API: half hours in kW, stamped at their end."""

import re
from collections.abc import Mapping

from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, ceil_to, floor_to
from edgepv.outputs.ems.rows import HALF_HOUR_S, estimates, marks, stamps
from edgepv.outputs.ids import plain_id
from edgepv.outputs.snapshot import Snapshot
from edgepv.physics.power import orientation


def reply(snapshot: Snapshot, path: str, query: Mapping[str, str]) -> object | None:
    if path == "/rooftop_sites":
        return {"sites": [_site(snapshot.site)]}
    # Only the site's own id is served. A client that still lists two cloud sites would otherwise
    # count the forecast twice.
    under_site = path.removeprefix(f"/rooftop_sites/{plain_id(snapshot.site.name)}/")
    hours = query.get("hours", "")
    span_s = HOUR_S * (int(hours) if re.fullmatch(r"[0-9]{1,6}", hours) else 168)
    first_s = ceil_to(snapshot.forecast.start_s, HALF_HOUR_S)
    now_s = max(floor_to(snapshot.now_s, HALF_HOUR_S), first_s)
    if under_site == "forecasts":
        return {under_site: _periods(snapshot, now_s, now_s + span_s)}
    if under_site == "estimated_actuals":
        return {under_site: _periods(snapshot, max(now_s - span_s, first_s), now_s)[::-1]}
    return None


def _periods(snapshot: Snapshot, start_s: int, end_s: int) -> list[dict[str, object]]:
    if end_s <= start_s:
        return []
    slots = snapshot.forecast.slots(HALF_HOUR_S, start_s, end_s)
    ends = stamps(slots, HALF_HOUR_S)
    rows = zip(estimates(slots, 1e-3), ends, marks(snapshot.forecast, slots), strict=True)
    return [
        # Predbat's parser needs this fraction.
        {**row, "period_end": end.replace("Z", ".0000000Z"), "period": "PT30M", **mark}
        for row, end, mark in rows
    ]


def _site(site: Site) -> dict[str, object]:
    largest = max(site.arrays, key=lambda array: array.kwp)
    tilt, azimuth = orientation(largest, site.latitude)
    return {
        "resource_id": plain_id(site.name),
        "name": site.name,
        # Rounded to some kilometres, since no password guards this reply.
        "latitude": round(site.latitude, 1),
        "longitude": round(site.longitude, 1),
        "capacity": min(site.limit_w, site.capacity_w) / 1000,
        "capacity_dc": site.capacity_w / 1000,
        "azimuth": 180 - (azimuth + 180) % 360,  # Solcast's: north 0, east -90, west 90
        "tilt": tilt,
        "loss_factor": 1,
        "tags": [],
    }
