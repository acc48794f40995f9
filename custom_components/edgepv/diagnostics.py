"""What a bug report needs, without the gateway's address or anything that shows the place."""

from typing import Any

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.const import CONF_URL
from homeassistant.core import HomeAssistant

from .coordinator import EdgepvConfigEntry
from .publication import REQUIRED

# A message may name coordinates or a host, and its code is enough for a report. The slots and the
# times of the peaks show the sun's path, and so the site's position.
_PRIVATE = {CONF_URL, "message", "slots", "status_page", "best_windows", "peaks"}


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: EdgepvConfigEntry
) -> dict[str, Any]:
    coordinator = entry.runtime_data
    report = {
        "entry": entry.data,
        "available": coordinator.last_update_success,
        **{name: coordinator.data.publication.payloads[name] for name in REQUIRED},
    }
    return async_redact_data(report, _PRIVATE)
