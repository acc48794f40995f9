"""The PV forecasts of Home Assistant's other integrations: Wh by the start of each period."""

from collections.abc import Mapping, Sequence

import numpy as np

from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.home_assistant.energy import other_forecasts, solar_forecasts
from edgepv.home_assistant.session import HomeAssistantError, Session, TokenRefusedError
from edgepv.weather.curves import Curve, means, numbers, stamps, total
from edgepv.weather.provider import Fields, Provider, Query, ServiceError

MAX_INTEGRATIONS = 4
_NEAR_S = 10 * DAY_S  # Solcast's integration gives years of past forecasts too


def fetch(query: Query) -> dict[str, Fields]:
    """Return each integration's forecast as a source. Having no integration is not an error."""
    try:
        with Session(query.url, query.key) as session:
            curves = forecast_curves(session, query.models, query.now_s, _NEAR_S)
    except HomeAssistantError as error:
        status = 401 if isinstance(error, TokenRefusedError) else None
        raise ServiceError(error.cause, status) from None
    if curves and not any(curves.values()):
        raise ServiceError(f"Home Assistant has no solar forecast of {', '.join(curves)}", None)
    return {
        domain: {"power_w": total(each, query.now_s)} for domain, each in curves.items() if each
    }


def forecast_curves(
    session: Session, domains: Sequence[str], now_s: int, within_s: int
) -> dict[str, list[Curve]]:
    """Reads the hours around now of these integrations, or of any if none is named.

    An integration's curves add up, since there is often an entry for each roof face. So it gets
    no curves at all if one of its entries has no forecast.
    """
    entries = other_forecasts(session)
    wanted = {
        domain: entries.get(domain, []) for domain in domains or [*entries][:MAX_INTEGRATIONS]
    }
    forecasts = solar_forecasts(session, [entry for ids in wanted.values() for entry in ids])
    curves = {}
    for domain, ids in wanted.items():
        parts = [forecasts.get(entry, {}).get("wh_hours") for entry in ids]
        curves[domain] = [_hourly(part, domain, now_s, within_s) for part in parts if all(parts)]
    return curves


def _hourly(wh_hours: Mapping[str, object], domain: str, now_s: int, within_s: int) -> Curve:
    """Convert the energy in each period to hourly power.

    A period lasts until the next one starts. The last period before a gap, such as a night, is as
    long as the period before it.
    """
    start_s, rows = np.unique(stamps(wh_hours), return_index=True)
    near = np.abs(start_s - now_s) < within_s
    start_s, energy_wh = start_s[near], numbers(wh_hours.values())[rows[near]]
    if not near.any():
        return means(start_s, HOUR_S, energy_wh)
    if domain == "forecast_solar" and energy_wh[0] == 0 and energy_wh[-1] > 0:
        energy_wh = np.r_[energy_wh[1:], 0]  # older releases give it by the period's end
    gaps_s = np.diff(start_s, prepend=-np.inf, append=np.inf)
    length_s = np.where(gaps_s[1:] <= HOUR_S, gaps_s[1:], np.minimum(gaps_s[:-1], HOUR_S))
    end_s = start_s + length_s
    hours_s = floor_to(now_s, HOUR_S) + np.arange(-within_s, within_s, HOUR_S, dtype=np.float64)
    overlap_s = np.minimum(end_s, hours_s[:, None] + HOUR_S) - np.maximum(start_s, hours_s[:, None])
    power_w = np.where(overlap_s > 0, overlap_s * energy_wh / length_s, 0).sum(axis=1)
    told = (hours_s + HOUR_S > start_s[0]) & (hours_s < end_s[-1])
    return means(hours_s[told], HOUR_S, power_w[told])


PROVIDER = Provider(host="", fetch=fetch)
