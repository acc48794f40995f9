"""What a bug report needs, without the gateway's address or anything that shows the place."""

from typing import Any

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.const import CONF_URL
from homeassistant.core import HomeAssistant

from .coordinator import EdgepvConfigEntry

# A message may name coordinates or a host, and its code says as much. Slots show the sunrise.
_PRIVATE = {CONF_URL, "message", "slots"}


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: EdgepvConfigEntry
) -> dict[str, Any]:
    coordinator = entry.runtime_data
    report = {
        "entry": entry.data,
        "available": coordinator.last_update_success,
        "forecast": coordinator.data.forecast,
        "summary": coordinator.data.summary,
        "health": coordinator.data.health,
    }
    return async_redact_data(report, _PRIVATE)
