"""The latest publication of one site, for as long as it is fresh."""

import logging
from datetime import timedelta

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers.update_coordinator import (
    DataUpdateCoordinator,
    UpdateFailed,
    UpdateFailedUnreachable,
)
from homeassistant.util import dt as dt_util

from .const import DOMAIN
from .gateway import GatewayError, HttpGateway, MqttGateway
from .publication import Publication

_LOGGER = logging.getLogger(__name__)

# The daemon publishes every five minutes, and when new weather comes.
_POLL_INTERVAL = timedelta(minutes=1)
# As for the sensors of MQTT discovery.
_STALE_AFTER = timedelta(minutes=30)


class EdgepvCoordinator(DataUpdateCoordinator[Publication]):
    config_entry: "EdgepvConfigEntry"

    def __init__(
        self, hass: HomeAssistant, entry: "EdgepvConfigEntry", gateway: HttpGateway | MqttGateway
    ) -> None:
        super().__init__(
            hass,
            _LOGGER,
            config_entry=entry,
            name=f"{DOMAIN} {entry.title}",
            update_interval=_POLL_INTERVAL,
            always_update=False,
        )
        self._gateway = gateway

    async def _async_update_data(self) -> Publication:
        try:
            publication = await self._gateway.async_read()
        except GatewayError as error:
            is_away = error.key in ("cannot_connect", "offline")
            kind = UpdateFailedUnreachable if is_away else UpdateFailed
            raise kind(translation_domain=DOMAIN, translation_key=error.key) from error
        if publication.site != self.config_entry.unique_id:
            raise UpdateFailed(
                translation_domain=DOMAIN,
                translation_key="other_site",
                translation_placeholders={"site": publication.site},
            )
        if dt_util.utcnow() - publication.issued > _STALE_AFTER:
            raise UpdateFailed(
                translation_domain=DOMAIN,
                translation_key="stale",
                translation_placeholders={"issued": publication.issued.isoformat()},
            )
        return publication


EdgepvConfigEntry = ConfigEntry[EdgepvCoordinator]
