"""The PV forecasts that Home Assistant's Energy dashboard has: Wh by the start of each period."""

from collections.abc import Mapping

import numpy as np

from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.home_assistant.energy import other_forecasts
from edgepv.home_assistant.session import HomeAssistantError, Session, TokenRefusedError
from edgepv.weather.curves import Curve, means, numbers, stamps, total
from edgepv.weather.provider import Fields, Provider, Query, ServiceError

MAX_INTEGRATIONS = 4
_NEAR_S = 10 * DAY_S  # Solcast's integration gives years of past forecasts too


def fetch(query: Query) -> dict[str, Fields]:
    """Each integration is a source. Its entries add up: there is often one for each roof face."""
    try:
        with Session(query.url, query.key) as session:
            entries, forecasts = other_forecasts(session), session.call("energy/solar_forecast")
    except HomeAssistantError as error:
        status = 401 if isinstance(error, TokenRefusedError) else None
        raise ServiceError(error.cause, status) from None
    found: dict[str, Fields] = {}
    wanted = query.models or list(entries)[:MAX_INTEGRATIONS]
    for domain in wanted:
        parts = [forecasts.get(entry, {}).get("wh_hours") for entry in entries.get(domain, ())]
        if parts and all(parts):
            curves = [_hourly(part, domain, query.now_s) for part in parts]
            found[domain] = {"power_w": total(curves, query.now_s)}
    # An owner who has put edgepv's forecast in the place of the others needs no warning.
    if not found and (wanted or not forecasts):
        of = f" of {', '.join(wanted)}" if wanted else ""
        raise ServiceError(f"the Energy dashboard has no solar forecast{of}", None)
    return found


def _hourly(wh_hours: Mapping[str, object], domain: str, now_s: int) -> Curve:
    """A period lasts until the next. Before a night that is left out, as long as the one before."""
    start_s, rows = np.unique(stamps(wh_hours), return_index=True)
    near = np.abs(start_s - now_s) < _NEAR_S
    start_s, energy_wh = start_s[near], numbers(wh_hours.values())[rows[near]]
    if not near.any():
        return means(start_s, HOUR_S, energy_wh)
    if domain == "forecast_solar" and energy_wh[0] == 0 and energy_wh[-1] > 0:
        energy_wh = np.r_[energy_wh[1:], 0]  # older releases give it by the period's end
    gaps_s = np.diff(start_s, prepend=-np.inf, append=np.inf)
    length_s = np.where(gaps_s[1:] <= HOUR_S, gaps_s[1:], np.minimum(gaps_s[:-1], HOUR_S))
    end_s = start_s + length_s
    hours_s = floor_to(now_s, HOUR_S) + np.arange(-_NEAR_S, _NEAR_S, HOUR_S, dtype=np.float64)
    overlap_s = np.minimum(end_s, hours_s[:, None] + HOUR_S) - np.maximum(start_s, hours_s[:, None])
    power_w = np.where(overlap_s > 0, overlap_s * energy_wh / length_s, 0).sum(axis=1)
    told = (hours_s + HOUR_S > start_s[0]) & (hours_s < end_s[-1])
    return means(hours_s[told], HOUR_S, power_w[told])


PROVIDER = Provider(host="", fetch=fetch)
