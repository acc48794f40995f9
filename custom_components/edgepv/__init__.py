"""edgepv in Home Assistant: a client of the daemon, which does all the forecasting."""

from datetime import datetime

from homeassistant.components import websocket_api
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry, EdgepvCoordinator, store_of
from .extras import async_offer_extras
from .issues import async_show_warnings
from .mqtt_sensors import async_leave_to_mqtt
from .rivals import ws_solar_forecast
from .services import async_setup_services
from .statistics import async_record
from .ticks import async_check_ticks, async_follow_energy_settings

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)
PLATFORMS = [Platform.BINARY_SENSOR, Platform.SENSOR]


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    async_setup_services(hass)
    websocket_api.async_register_command(hass, ws_solar_forecast)
    await async_follow_energy_settings(hass)
    await async_offer_extras(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: EdgepvConfigEntry) -> bool:
    entry.runtime_data = EdgepvCoordinator(hass, entry)
    await entry.runtime_data.async_start()
    _async_follow_publications(hass, entry)
    async_leave_to_mqtt(hass, entry)
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    return True


async def async_unload_entry(hass: HomeAssistant, entry: EdgepvConfigEntry) -> bool:
    await entry.runtime_data.async_save()
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: EdgepvConfigEntry) -> None:
    await store_of(hass, entry).async_remove()


@callback
def _async_follow_publications(hass: HomeAssistant, entry: EdgepvConfigEntry) -> None:
    """Keeps the repairs and the statistics up to date."""
    recorded_wh: dict[datetime, float] = {}

    @callback
    def update() -> None:
        nonlocal recorded_wh
        publication = entry.runtime_data.data.publication
        async_show_warnings(hass, entry, publication.health["warnings"])
        entry.async_create_task(hass, async_check_ticks(hass, entry))
        if (past_wh := publication.past_wh()) and past_wh != recorded_wh:
            recorded_wh = past_wh
            record = async_record(hass, publication.site, past_wh)
            entry.async_create_background_task(hass, record, f"{DOMAIN} statistics")

    update()
    entry.async_on_unload(entry.runtime_data.async_add_listener(update))
