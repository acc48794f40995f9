"""Repairs for Energy settings under which the dashboard adds two forecasts of the same panels."""

from homeassistant.components.energy.data import SolarSourceType, async_get_manager
from homeassistant.core import HomeAssistant

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry
from .issues import async_show, plain


async def async_follow_energy_settings(hass: HomeAssistant) -> None:
    """Check the Energy settings at each change. Call this once: a listener cannot be removed."""

    async def check() -> None:
        for entry in hass.config_entries.async_loaded_entries(DOMAIN):
            await async_check_ticks(hass, entry)

    (await async_get_manager(hass)).async_listen_updates(check)


async def async_check_ticks(hass: HomeAssistant, entry: EdgepvConfigEntry) -> None:
    settings = (await async_get_manager(hass)).data
    sources = [s for s in (settings["energy_sources"] if settings else ()) if s["type"] == "solar"]
    ours = [source for source in sources if entry.entry_id in _ticked(source)]
    metered = set(entry.runtime_data.data.publication.health.get("pv_entities", ()))
    # Another forecast is fine on an inverter that edgepv does not meter. If none of these sensors
    # is known to be edgepv's meter, edgepv is assumed to cover them all.
    known = [s for s in sources if metered & {s["stat_energy_from"], s.get("stat_rate")}]
    covered = [*ours, *(known or sources)] if ours else []
    others = (hass.config_entries.async_get_entry(each) for s in covered for each in _ticked(s))
    rivals = sorted({plain(each.title) for each in others if each and each.domain != DOMAIN})
    issues = {}
    if len(ours) > 1:
        issues["ticked_twice"] = "ticked_twice", {"count": str(len(ours))}
    if rivals:
        issues["rival_ticked"] = "rival_ticked", {"rivals": ", ".join(rivals)}
    async_show(hass, entry, f"ticks_{entry.entry_id}_", issues)


def _ticked(source: SolarSourceType) -> list[str]:
    return source.get("config_entry_solar_forecast") or []
