"""The settings of the Energy dashboard."""

from dataclasses import dataclass
from typing import Any

from edgepv.home_assistant.session import CommandError, Session

OWN_DOMAIN = "edgepv"  # of our custom integration


@dataclass(frozen=True)
class EnergySource:
    """Each is an entity, or an external statistic such as `portal:pv_energy`."""

    kind: str  # solar, grid or battery
    power: str | None  # positive towards the house
    energy_from: str | None  # the counter of what flows towards the house
    energy_to: str | None
    soc: str | None
    forecasts: tuple[str, ...]  # config entries


def energy_sources(session: Session) -> list[EnergySource]:
    """Empty if the dashboard was never set up."""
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
    """Older releases have one grid, which lists its sensors."""
    if "flow_from" not in source:
        return [source]
    return source.get("power") or [*source["flow_from"], *source["flow_to"]]


def solar_sensors(session: Session) -> list[str]:
    """One for each inverter: of its power if there is one, since a counter lags."""
    panels = (source for source in energy_sources(session) if source.kind == "solar")
    return list(dict.fromkeys(filter(None, (each.power or each.energy_from for each in panels))))


def other_forecasts(session: Session) -> dict[str, list[str]]:
    """The config entries behind the dashboard's solar forecast, by integration. Never edgepv's."""
    chosen = {entry for source in energy_sources(session) for entry in source.forecasts}
    entries: dict[str, list[str]] = {}
    for entry in session.call("config_entries/get") if chosen else ():
        if entry["entry_id"] in chosen and entry["domain"] != OWN_DOMAIN:
            entries.setdefault(entry["domain"], []).append(entry["entry_id"])
    return dict(sorted(entries.items()))
