"""Reading the daemon: over HTTP, or from the topics that it retains."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus

import aiohttp
import probatio
from homeassistant.components import mqtt
from homeassistant.core import CALLBACK_TYPE, HomeAssistant
from homeassistant.exceptions import ConfigEntryNotReady
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.util.json import json_loads

from .const import DOMAIN
from .publication import Publication

# Just after its start, the daemon holds a request for up to 20 s.
_HTTP_TIMEOUT = aiohttp.ClientTimeout(total=30)
# A week's forecast is 70 kB.
_MAX_REPLY_BYTES = 1024 * 1024
_RETAINED_WAIT_S = 5
_PAYLOADS = ("forecast", "summary", "health")


class GatewayError(Exception):
    """`key` names the message, among the translations' errors and exceptions."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.key = key


def _parse(*payloads: bytes) -> Publication:
    try:
        return Publication.parse(*map(json_loads, payloads))
    except (ValueError, probatio.Invalid) as error:
        raise GatewayError("not_edgepv") from error


class HttpGateway:
    def __init__(self, hass: HomeAssistant, url: str) -> None:
        self._session, self._url = async_get_clientsession(hass), url
        self._health = b""
        self._publication: Publication | None = None

    async def async_read(self) -> Publication:
        """The large payload is fetched only when `health` shows a new publication."""
        health = await self._get("health")
        if self._publication is None or health != self._health:
            forecast, summary = await self._get("forecast"), await self._get("summary")
            self._publication, self._health = _parse(forecast, summary, health), health
        return self._publication

    async def _get(self, name: str) -> bytes:
        body = b""
        try:
            async with self._session.get(f"{self._url}/{name}", timeout=_HTTP_TIMEOUT) as reply:
                if reply.status == HTTPStatus.SERVICE_UNAVAILABLE:
                    raise GatewayError("no_forecast")
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise GatewayError("not_edgepv")
        except (aiohttp.ClientError, TimeoutError) as error:
            raise GatewayError("cannot_connect") from error
        return body


class MqttGateway:
    def __init__(self, hass: HomeAssistant, root_topic: str) -> None:
        self._hass, self._root_topic = hass, root_topic
        self._heard: dict[str, bytes] = {}
        self._complete = asyncio.Event()

    async def async_subscribe(self, on_change: Callable[[], Awaitable[None]]) -> CALLBACK_TYPE:
        """Waits a moment for the retained messages. Returns what ends the subscription."""
        if not await mqtt.async_wait_for_mqtt_client(self._hass):
            raise ConfigEntryNotReady(translation_domain=DOMAIN, translation_key="no_mqtt")
        names = ("status", *_PAYLOADS)

        async def receive(message: mqtt.ReceiveMessage) -> None:
            name = message.topic.rpartition("/")[2]
            if name not in names or not isinstance(message.payload, bytes):
                return
            before, self._heard[name] = self._heard.get(name), message.payload
            if not self._complete.is_set():
                if len(self._heard) == len(names):
                    self._complete.set()
            # `health` ends a publication. `online` starts one, so the rest is still to come.
            elif name == "health" or (name == "status" and before == b"online" != message.payload):
                await on_change()

        topic = f"{self._root_topic}/+"
        unsubscribe = await mqtt.async_subscribe(self._hass, topic, receive, encoding=None)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._complete.wait(), _RETAINED_WAIT_S)
        return unsubscribe

    async def async_read(self) -> Publication:
        if self._heard.get("status") != b"online":
            raise GatewayError("offline")
        if not all(map(self._heard.get, _PAYLOADS)):
            raise GatewayError("no_forecast")
        return _parse(*(self._heard[name] for name in _PAYLOADS))
