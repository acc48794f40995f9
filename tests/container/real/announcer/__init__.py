"""Starts a config flow for an add-on's discovery, as Home Assistant does under a Supervisor."""

from homeassistant.helpers.service_info.hassio import HassioServiceInfo


async def async_setup(hass, config):
    async def announce(call):
        info = HassioServiceInfo(dict(call.data["config"]), "edgepv", "local_edgepv", "1")
        context = {"source": "hassio"}
        await hass.config_entries.flow.async_init(call.data["service"], context=context, data=info)

    hass.services.async_register("announcer", "announce", announce)
    return True
