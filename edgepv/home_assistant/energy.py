"""The settings of the Energy dashboard."""

from dataclasses import dataclass
from typing import Any

from edgepv.home_assistant.session import CommandError, Session

OWN_DOMAIN = "edgepv"  # of our custom integration


@dataclass(frozen=True)
class EnergySource:
    """The sensors of one source: entities, or external statistics such as `portal:pv_energy`."""

    kind: str  # solar, grid or battery
    power: str | None  # positive towards the house
    energy_from: str | None  # the counter of what flows towards the house
    energy_to: str | None
    soc: str | None
    forecasts: tuple[str, ...]  # config entries


def energy_sources(session: Session) -> list[EnergySource]:
    """Return the Energy dashboard's sources, or none if the dashboard was never set up."""
    try:
        listed = session.call("energy/get_prefs")["energy_sources"]
    except CommandError as error:
        if error.code != "not_found":
            raise
        return []
    return [
        EnergySource(
            source["type"],
            part.get("stat_rate"),
            part.get("stat_energy_from"),
            part.get("stat_energy_to"),
            part.get("stat_soc"),
            tuple(part.get("config_entry_solar_forecast") or ()),
        )
        for source in listed
        if source["type"] in ("solar", "grid", "battery")
        for part in _parts(source)
    ]


def _parts(source: dict[str, Any]) -> list[dict[str, Any]]:
    """Split a source into its parts. Older releases have one grid, which lists all its sensors."""
    if "flow_from" not in source:
        return [source]
    return source.get("power") or [*source["flow_from"], *source["flow_to"]]


def solar_sensors(session: Session) -> list[str]:
    """Return a sensor for each inverter: its power sensor if it has one, since a counter lags."""
    panels = (source for source in energy_sources(session) if source.kind == "solar")
    return list(dict.fromkeys(filter(None, (each.power or each.energy_from for each in panels))))


def other_forecasts(session: Session) -> dict[str, list[str]]:
    """List the config entries whose solar forecast can be read, by integration, except edgepv's.

    Home Assistant gives only the forecasts that are ticked in the Energy settings. edgepv's
    integration gives the others too. If some of an integration's entries are ticked, its other
    entries are taken to be of another roof.
    """
    ticked = {entry for source in energy_sources(session) for entry in source.forecasts}
    domains = session.call("energy/info")["solar_forecast_domains"]
    entries: dict[str, list[str]] = {}
    for entry in session.call("config_entries/get"):
        is_in_use = not entry.get("disabled_by") and entry.get("source") != "ignore"
        is_readable = OWN_DOMAIN in domains and entry["domain"] in domains and is_in_use
        if entry["domain"] != OWN_DOMAIN and (is_readable or entry["entry_id"] in ticked):
            entries.setdefault(entry["domain"], []).append(entry["entry_id"])
    return {
        domain: [each for each in ids if each in ticked] or ids
        for domain, ids in sorted(entries.items())
    }


def solar_forecasts(session: Session, entry_ids: list[str]) -> dict[str, Any]:
    """Return these entries' forecasts, each with its `wh_hours`. Other entries may be included."""
    try:
        return dict(session.call(f"{OWN_DOMAIN}/solar_forecast", entry_ids=entry_ids))
    except CommandError as error:
        if error.code != "unknown_command":  # edgepv's integration is absent, or older
            raise
    return dict(session.call("energy/solar_forecast"))
