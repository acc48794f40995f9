"""Adding a site: by its gateway's address, or as MQTT or the add-on announces it."""

from typing import Any

import probatio
from homeassistant.config_entries import SOURCE_HASSIO, SOURCE_RECONFIGURE, ConfigFlow
from homeassistant.config_entries import ConfigFlowResult as Result
from homeassistant.const import CONF_URL
from homeassistant.helpers.service_info.hassio import HassioServiceInfo
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo
from yarl import URL

from .const import CONF_TOPIC, DOMAIN
from .gateway import GatewayError, HttpGateway

_DEFAULT_PORT = 8765
_ADDRESS = probatio.Schema({probatio.Required(CONF_URL): str})


def _url(typed: str) -> str:
    """Turn a typed address into a URL. A bare host gets the daemon's default scheme and port."""
    typed = typed.strip()
    try:
        url = URL(typed if "://" in typed else f"http://{typed}")
        if "://" not in typed and url.explicit_port is None:
            url = url.with_port(_DEFAULT_PORT)
    except ValueError:
        raise GatewayError("invalid_url") from None
    if url.scheme not in ("http", "https") or not url.host:
        raise GatewayError("invalid_url")
    return str(url.with_query(None).with_fragment(None)).rstrip("/")


class EdgepvConfigFlow(ConfigFlow, domain=DOMAIN):
    """The site's name is the unique id, so a gateway that is found in two ways is added once."""

    VERSION = 1
    _site: str
    _discovered: dict[str, str]

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> Result:
        return await self._async_ask_address("user", user_input)

    async def async_step_reconfigure(self, user_input: dict[str, Any] | None = None) -> Result:
        return await self._async_ask_address("reconfigure", user_input)

    async def async_step_mqtt(self, discovery_info: MqttServiceInfo) -> Result:
        if discovery_info.payload not in ("online", b"online"):
            return self.async_abort(reason="offline")
        topic = discovery_info.topic.removesuffix("/status")
        return await self._async_offer(topic.rpartition("/")[2], {CONF_TOPIC: topic})

    async def async_step_hassio(self, discovery_info: HassioServiceInfo) -> Result:
        config = discovery_info.config
        return await self._async_offer(config["site"], {CONF_URL: config["url"]})

    async def async_step_confirm(self, user_input: dict[str, Any] | None = None) -> Result:
        if user_input is not None:
            return self.async_create_entry(title=self._site, data=self._discovered)
        self._set_confirm_only()
        return self.async_show_form(
            step_id="confirm", description_placeholders={"site": self._site}
        )

    async def _async_offer(self, site: str, data: dict[str, str]) -> Result:
        entry = await self.async_set_unique_id(site)
        # Another gateway may have the same name, so only an add-on's entry follows a new address.
        moved = entry is not None and entry.source == self.source == SOURCE_HASSIO
        self._abort_if_unique_id_configured(dict(data) if moved else None)
        self._site, self._discovered = site, data
        self.context["title_placeholders"] = {"site": site}
        return await self.async_step_confirm()

    async def _async_ask_address(self, step_id: str, user_input: dict[str, Any] | None) -> Result:
        entry = self._get_reconfigure_entry() if self.source == SOURCE_RECONFIGURE else None
        errors = {}
        if user_input is not None:
            try:
                url = _url(user_input[CONF_URL])
                site = (await HttpGateway(self.hass, url).async_read()).site
            except GatewayError as error:
                errors["base"] = error.key
            else:
                await self.async_set_unique_id(site, raise_on_progress=False)
                if entry is None:
                    self._abort_if_unique_id_configured()
                    return self.async_create_entry(title=site, data={CONF_URL: url})
                self._abort_if_unique_id_mismatch(reason="other_site")
                return self.async_update_reload_and_abort(entry, data={CONF_URL: url})
        suggested = user_input or (entry.data if entry else None)
        schema = self.add_suggested_values_to_schema(_ADDRESS, suggested)
        return self.async_show_form(step_id=step_id, data_schema=schema, errors=errors)
