"""Repairs: for the daemon's warnings, and for a forecast that is no longer renewed."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from fnmatch import fnmatch

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util

from .const import DOMAIN

# A restart or an update of the gateway takes far less.
_REPAIR_AFTER = timedelta(hours=1)
# A repair asks its reader to act, and these warnings end by themselves. A daemon that stays stalled
# gets the repair for an old forecast.
_NOTHING_TO_DO = {"importing", "relearning", "snow", "stalled", "weather_suspect"}
# Each repair's key in the translations, with the warning codes that it is used for.
TEXTS = {
    "config": ("config_*",),
    "meter": ("meter_*", "stuck"),
    "readings": ("unit", "sign", "battery", "impossible", "over_limit"),
    "export": ("export_limit_*", "battery_*"),
    "dead": ("dead",),
    "underperforming": ("underperforming",),
    "throttled": ("throttled",),
    "weather": ("weather_*",),
    "broker": ("broker_*", "uplink_*"),
    "output": ("http_*", "output_*"),
    "neighbours": ("neighbour*", "sharing_*"),
    "clock": ("clock_*",),
    "disk": ("*_unsaved", "*_damaged"),
    "import": ("import_*", "past_unused"),
    "learning": ("relearning_*", "sun_*"),
    "model": ("update_*", "model*"),
}


@callback
def async_show_warnings(
    hass: HomeAssistant, entry: ConfigEntry, warnings: Iterable[Mapping[str, str]]
) -> None:
    messages: dict[str, list[str]] = {}
    for warning in warnings:
        if warning["code"] not in _NOTHING_TO_DO:
            messages.setdefault(warning["code"], []).append(plain(warning["message"]))
    issues = {
        code: (_text_of(code), {"code": code, "message": "\n\n".join(texts)})
        for code, texts in messages.items()
    }
    async_show(hass, entry, f"{entry.entry_id}_", issues)


@callback
def async_show_age(
    hass: HomeAssistant, entry: ConfigEntry, issued: datetime, now: datetime, cause: str
) -> None:
    """Show or clear the repair for an old forecast. `cause` is the key of the `GatewayError`."""
    text = "site_renamed" if cause == "site_renamed" else "not_renewed"
    placeholders = {"issued": f"{dt_util.as_local(issued):%Y-%m-%d %H:%M}"}
    issues = {text: (text, placeholders)} if now - issued > _REPAIR_AFTER else {}
    async_show(hass, entry, f"age_{entry.entry_id}_", issues)


@callback
def async_show(
    hass: HomeAssistant,
    entry: ConfigEntry,
    prefix: str,
    issues: Mapping[str, tuple[str, dict[str, str]]],
) -> None:
    """Replace the repairs whose ids have this prefix. Each is a translation with placeholders."""
    with ir.async_refresh_issues(hass, DOMAIN, issue_id_pattern=re.escape(prefix)):
        for name, (text, placeholders) in issues.items():
            ir.async_create_issue(
                hass,
                DOMAIN,
                prefix + name,
                config_entry_id=entry.entry_id,
                is_fixable=False,
                severity=ir.IssueSeverity.WARNING,
                translation_key=text,
                translation_placeholders={"site": entry.title, **placeholders},
            )


def plain(text: str) -> str:
    """Escape Markdown, since a message in a repair may quote a topic or a device's reply."""
    return re.sub(r"[\\`*_\[\]<>#|~&]", r"\\\g<0>", text)


def _text_of(code: str) -> str:
    matches = (text for text, codes in TEXTS.items() if any(fnmatch(code, c) for c in codes))
    return next(matches, "warning")
