"""The latest forecast of one site, which is kept across restarts and outages of the gateway."""

import logging
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import probatio
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_URL
from homeassistant.core import HomeAssistant
from homeassistant.helpers.storage import Store
from homeassistant.helpers.update_coordinator import (
    DataUpdateCoordinator,
    UpdateFailed,
    UpdateFailedUnreachable,
)
from homeassistant.util import dt as dt_util

from .const import CONF_TOPIC, DOMAIN
from .gateway import GatewayError, HttpGateway, MqttGateway
from .issues import async_show_age
from .present import Present
from .publication import Publication

_LOGGER = logging.getLogger(__name__)

# The daemon publishes every five minutes, and when new weather comes.
_POLL_INTERVAL = timedelta(minutes=1)
# Up to this age, "tomorrow" is no further ahead than the third day of a fresh forecast.
_TOO_OLD = timedelta(hours=24)
# A publication is 100 kB, and the disk may be an SD card. Unloading the entry saves it at once.
_SAVE_EVERY = timedelta(hours=1)
_STORE_VERSION = 1


def store_of(hass: HomeAssistant, entry: ConfigEntry) -> Store[dict[str, Any]]:
    return Store(hass, _STORE_VERSION, f"{DOMAIN}.{entry.entry_id}")


class EdgepvCoordinator(DataUpdateCoordinator[Present]):
    config_entry: "EdgepvConfigEntry"

    def __init__(self, hass: HomeAssistant, entry: "EdgepvConfigEntry") -> None:
        super().__init__(
            hass,
            _LOGGER,
            config_entry=entry,
            name=f"{DOMAIN} {entry.title}",
            update_interval=_POLL_INTERVAL,
            always_update=False,
        )
        self._gateway: HttpGateway | MqttGateway
        if CONF_URL in entry.data:
            self._gateway = HttpGateway(hass, entry.data[CONF_URL])
        else:
            self._gateway = MqttGateway(hass, entry.data[CONF_TOPIC], self.async_refresh)
            entry.async_on_unload(self._gateway.close)
        self._store = store_of(hass, entry)
        self._kept: Publication | None = None
        self._save_at: datetime | None = None

    async def async_start(self) -> None:
        """Load the first forecast. Raise `ConfigEntryNotReady` only if there has never been one."""
        with suppress(probatio.Invalid):  # the gateway will send another
            self._kept = Publication.parse(await self._store.async_load() or {})
        if self._kept is None:
            await self.async_config_entry_first_refresh()
        else:
            self.data = Present.of(self._kept, dt_util.utcnow())
            await self.async_refresh()

    async def async_save(self) -> None:
        await self._store.async_save(self._to_store())

    async def _async_update_data(self) -> Present:
        cause = "stale"
        try:
            self._keep(await self._gateway.async_read())
        except GatewayError as error:
            cause = error.key
        now = dt_util.utcnow()
        if self._kept:
            async_show_age(self.hass, self.config_entry, self._kept.issued, now, cause)
            if now - self._kept.issued <= _TOO_OLD:
                return Present.of(self._kept, now)
        kind = UpdateFailedUnreachable if cause in ("cannot_connect", "offline") else UpdateFailed
        raise kind(translation_domain=DOMAIN, translation_key=cause)

    def _keep(self, publication: Publication) -> None:
        now = dt_util.utcnow()
        if publication.site != self.config_entry.unique_id:
            raise GatewayError("site_renamed")
        if now - publication.issued > _TOO_OLD:
            raise GatewayError("stale")
        if publication is self._kept:
            return
        self._kept = publication
        if self._save_at is None or self._save_at < now:
            delay = timedelta() if self._save_at is None else _SAVE_EVERY
            self._save_at = now + delay
            self._store.async_delay_save(self._to_store, delay.total_seconds())

    def _to_store(self) -> dict[str, Any]:
        return dict(self._kept.as_sent) if self._kept else {}


EdgepvConfigEntry = ConfigEntry[EdgepvCoordinator]
