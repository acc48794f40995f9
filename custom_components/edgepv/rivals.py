"""A WebSocket command that gives the daemon the forecasts of other integrations.

Home Assistant's own command gives only the forecasts that are ticked in the Energy settings. The
dashboard would add those to edgepv's, so the owner has to untick them.
"""

from typing import Any

import probatio
from homeassistant.components.energy.websocket_api import async_get_energy_platforms
from homeassistant.components.websocket_api.connection import ActiveConnection
from homeassistant.components.websocket_api.decorators import async_response, websocket_command
from homeassistant.core import HomeAssistant

from .const import DOMAIN


@websocket_command(
    {probatio.Required("type"): f"{DOMAIN}/solar_forecast", probatio.Required("entry_ids"): [str]}
)
@async_response
async def ws_solar_forecast(
    hass: HomeAssistant, connection: ActiveConnection, msg: dict[str, Any]
) -> None:
    """Answers in the form of `energy/solar_forecast`."""
    forecasts = {
        entry.entry_id: await get_forecast(hass, entry.entry_id)
        for domain, get_forecast in list((await async_get_energy_platforms(hass)).items())
        for entry in hass.config_entries.async_loaded_entries(domain)
        if entry.entry_id in msg["entry_ids"]
    }
    connection.send_result(msg["id"], {key: each for key, each in forecasts.items() if each})
