"""The daemon's warnings as repairs, which come and go with them."""

import re
from collections.abc import Iterable, Mapping

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry

# A repair asks its reader to act, and these pass by themselves.
_NOTHING_TO_DO = {"importing", "relearning", "snow", "weather_suspect"}


@callback
def async_follow_warnings(hass: HomeAssistant, entry: EdgepvConfigEntry) -> None:
    coordinator = entry.runtime_data

    @callback
    def update() -> None:
        _async_show(hass, entry, coordinator.data.health["warnings"])

    update()
    entry.async_on_unload(coordinator.async_add_listener(update))


@callback
def _async_show(
    hass: HomeAssistant, entry: EdgepvConfigEntry, warnings: Iterable[Mapping[str, str]]
) -> None:
    messages: dict[str, list[str]] = {}
    for warning in warnings:
        if warning["code"] not in _NOTHING_TO_DO:
            messages.setdefault(warning["code"], []).append(_plain(warning["message"]))
    with ir.async_refresh_issues(hass, DOMAIN, config_entry_id=entry.entry_id):
        for code, texts in messages.items():
            ir.async_create_issue(
                hass,
                DOMAIN,
                f"{entry.entry_id}_{code}",
                config_entry_id=entry.entry_id,
                is_fixable=False,
                severity=ir.IssueSeverity.WARNING,
                translation_key="warning",
                translation_placeholders={
                    "site": entry.title,
                    "code": code,
                    "message": "\n\n".join(texts),
                },
            )


def _plain(text: str) -> str:
    """A repair is shown as Markdown, and a message may quote a topic or a device's reply."""
    return re.sub(r"[\\`*_\[\]<>#|~&]", r"\\\g<0>", text)
