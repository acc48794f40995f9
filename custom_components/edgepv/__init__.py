"""edgepv in Home Assistant: a client of the daemon, which does all the forecasting."""

from homeassistant.const import CONF_URL, Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .const import CONF_TOPIC, DOMAIN
from .coordinator import EdgepvConfigEntry, EdgepvCoordinator
from .gateway import HttpGateway, MqttGateway
from .issues import async_follow_warnings
from .services import async_setup_services

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)
PLATFORMS = [Platform.SENSOR]


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    async_setup_services(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: EdgepvConfigEntry) -> bool:
    if CONF_URL in entry.data:
        coordinator = EdgepvCoordinator(hass, entry, HttpGateway(hass, entry.data[CONF_URL]))
    else:
        gateway = MqttGateway(hass, entry.data[CONF_TOPIC])
        coordinator = EdgepvCoordinator(hass, entry, gateway)
        entry.async_on_unload(await gateway.async_subscribe(coordinator.async_refresh))
    await coordinator.async_config_entry_first_refresh()
    entry.runtime_data = coordinator
    async_follow_warnings(hass, entry)
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    return True


async def async_unload_entry(hass: HomeAssistant, entry: EdgepvConfigEntry) -> bool:
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)
