"""Reading the daemon: over HTTP, or from the topics that it retains."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from http import HTTPStatus

import aiohttp
import probatio
from homeassistant.components import mqtt
from homeassistant.core import CALLBACK_TYPE, HomeAssistant
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.util.json import json_loads

from .publication import OPTIONAL, REQUIRED, Publication

# Just after its start, the daemon holds a request for up to 20 s.
_HTTP_TIMEOUT = aiohttp.ClientTimeout(total=30)
# A week's forecast is 70 kB.
_MAX_REPLY_BYTES = 1024 * 1024
_RETAINED_WAIT_S = 5


class GatewayError(Exception):
    """A failure to read the gateway. `key` names its message in the translations."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.key = key


def _parse(payloads: Mapping[str, bytes]) -> Publication:
    try:
        return Publication.parse(
            {name: json_loads(each) for name, each in payloads.items() if each}
        )
    except (ValueError, probatio.Invalid) as error:
        raise GatewayError("not_edgepv") from error


class HttpGateway:
    def __init__(self, hass: HomeAssistant, url: str) -> None:
        self._session, self._url = async_get_clientsession(hass), url
        self._health = b""
        self._publication: Publication | None = None

    async def async_read(self) -> Publication:
        """Return the latest publication.

        The large payloads are fetched only if `health` changed.
        """
        health = await self._get("health")
        if self._publication is None or health != self._health:
            names = (name for name in REQUIRED + OPTIONAL if name != "health")
            payloads = {name: await self._get(name) for name in names} | {"health": health}
            self._publication, self._health = _parse(payloads), health
        return self._publication

    async def _get(self, name: str) -> bytes:
        body = b""
        try:
            async with self._session.get(f"{self._url}/{name}", timeout=_HTTP_TIMEOUT) as reply:
                if reply.status == HTTPStatus.SERVICE_UNAVAILABLE:
                    raise GatewayError("no_forecast")
                if reply.status == HTTPStatus.NOT_FOUND:  # an earlier release
                    return b""
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise GatewayError("not_edgepv")
        except (aiohttp.ClientError, TimeoutError) as error:
            raise GatewayError("cannot_connect") from error
        return body


class MqttGateway:
    """Reads the retained topics. The `status` topic is ignored: a publication's age says enough."""

    def __init__(
        self, hass: HomeAssistant, root_topic: str, on_change: Callable[[], Awaitable[None]]
    ) -> None:
        self._hass, self._root_topic, self._on_change = hass, root_topic, on_change
        self._heard: dict[str, bytes] = {}
        self._complete = asyncio.Event()
        self._unsubscribe: CALLBACK_TYPE | None = None
        self._publication: Publication | None = None

    async def async_read(self) -> Publication:
        if self._unsubscribe is None:
            await self._async_subscribe()
        if not all(map(self._heard.get, REQUIRED)):
            raise GatewayError("offline")
        self._publication = self._publication or _parse(self._heard)
        return self._publication

    def close(self) -> None:
        if self._unsubscribe:
            self._unsubscribe()

    async def _async_subscribe(self) -> None:
        """Subscribe, and wait a moment for the retained messages."""
        if not await mqtt.async_wait_for_mqtt_client(self._hass):
            raise GatewayError("no_mqtt")
        topic = f"{self._root_topic}/+"
        self._unsubscribe = await mqtt.async_subscribe(
            self._hass, topic, self._async_receive, encoding=None
        )
        with suppress(TimeoutError):
            await asyncio.wait_for(self._complete.wait(), _RETAINED_WAIT_S)
        self._complete.set()

    async def _async_receive(self, message: mqtt.ReceiveMessage) -> None:
        name = message.topic.rpartition("/")[2]
        if name not in REQUIRED + OPTIONAL or not isinstance(message.payload, bytes):
            return
        self._heard[name] = message.payload
        # The daemon publishes `health` last, but retained messages come in any order.
        if name != "health" and not message.retain:
            return
        self._publication = None
        if self._complete.is_set():
            await self._on_change()
        elif self._heard.keys() >= set(REQUIRED):
            self._complete.set()
