"""The Energy dashboard's solar forecast: what was forecast for the past, and what is to come."""

from datetime import timedelta

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant

from .coordinator import EdgepvConfigEntry
from .statistics import async_recorded_wh

# The dashboard asks for all hours at once, whichever day it shows.
_SHOWN_PAST = timedelta(days=366)


async def async_get_solar_forecast(
    hass: HomeAssistant, config_entry_id: str
) -> dict[str, dict[str, float]] | None:
    entry: EdgepvConfigEntry | None = hass.config_entries.async_get_entry(config_entry_id)
    if entry is None or entry.state is not ConfigEntryState.LOADED:
        return None
    publication = entry.runtime_data.data.publication
    hours = await async_recorded_wh(hass, publication.site, publication.issued - _SHOWN_PAST)
    if entry.runtime_data.last_update_success:
        hours |= publication.coming_wh()
    hours |= publication.past_wh()
    return {"wh_hours": {hour.isoformat(): round(wh, 2) for hour, wh in sorted(hours.items())}}
