"""What `edgepv init` reads from Home Assistant: the place, the sensors and the panels' size."""

import argparse
import ipaddress
import re
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgepv.cli.init_arrays import InverterPast, inverters, suggest_kwp
from edgepv.cli.questions import ask_entities, ask_kwp, ask_secret, ask_whether
from edgepv.cli.site_flags import Tables
from edgepv.config.home_assistant import HomeAssistantConfig, base_url
from edgepv.config.meter import BATTERY, GRID, SOC
from edgepv.config.meter_kinds import EntityMeter
from edgepv.config.storage import StorageConfig
from edgepv.config.writing import to_toml
from edgepv.core.errors import InputError
from edgepv.core.series import Floats
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, SLOTS_PER_DAY, SLOTS_PER_HOUR, floor_to
from edgepv.daemon.past.past_readings import Past
from edgepv.home_assistant.energy import (
    EnergySource,
    energy_sources,
    other_forecasts,
    solar_sensors,
)
from edgepv.home_assistant.session import Session, checked_token, expecting_replies, read_token

_YEAR_DAYS = 365
# An inverter counts as removed if it made nothing for this long while another one worked.
_RETIRED_DAYS = 60
_ANY_KWP = 10_000  # stands in until the size is known
# The export limit is taken to be zero if at least this many bright hours export almost nothing.
_BRIGHT_HOURS, _NEXT_TO_NOTHING_PU = 200, 0.03
_UNSET_PLACES = ((0, 0), (52.373, 4.89))  # where a new Home Assistant believes it is
_PANELS = re.compile("solar|pv|inverter|yield|produc")
# The forecast sensors of edgepv, Solcast and Forecast.Solar. They look like solar power, but do not
# measure the roof.
_FORECAST = re.compile("edgepv|forecast|solcast|estimat|power_production_(now|next)")


@dataclass(frozen=True)
class Found:
    tables: Tables
    altitude_m: float | None
    remarks: str  # TOML comments for the end of the file
    token: str | None  # if it was typed, and so has to be stored
    own_address: str
    inverters: list[InverterPast]  # empty unless some inverters were added later

    @property
    def is_local(self) -> bool:
        return ipaddress.ip_address(self.own_address).is_loopback


def look_up(args: argparse.Namespace, path: Path) -> Found:
    """Read the site from Home Assistant, and fill in the `args` that the flags left open."""
    url, typed = base_url(args.home_assistant), None
    table = {"url": url, "token_file": args.token_file, "token_env": args.token_env}
    if args.token_file or args.token_env:
        file = path.absolute().parent / args.token_file if args.token_file else None
        token = read_token(HomeAssistantConfig(url, file, args.token_env))
    else:
        answer = ask_secret("A long-lived access token (in Home Assistant: Profile, Security)")
        token = typed = checked_token(answer or "", "the answer")
        prefix = "" if path.stem == "site" else f"{path.stem}-"
        table["token_file"] = f"credentials/{prefix}home-assistant"

    with Session(url, token) as session, expecting_replies(url):
        altitude_m = _take_place(args, session)
        sources, rivals = energy_sources(session), list(other_forecasts(session))
        own_address = session.own_address
        names = args.entity or solar_sensors(session)
        if not names:
            _say(f"The Energy settings have no solar panels.{_candidates(session)}")
    if not names and args.yes:
        raise InputError(
            "add the panels to the Energy settings, or name their sensor with --entity"
        )
    # The questions are asked between two sessions, since Home Assistant drops an idle connection.
    panels = [EntityMeter(entity=name) for name in dict.fromkeys(names or ask_entities())]
    others = _grid_and_battery(sources)
    site = Site("roof", args.lat, args.lon, args.timezone, (Array(_ANY_KWP),))
    with Session(url, token) as session, expecting_replies(url):
        end_s = floor_to(time.time(), HOUR_S)
        past = Past(session, site, end_s - StorageConfig.keep_days * DAY_S, end_s, _say)
        each_w = _in_service({meter.entity: past.values(meter) for meter in panels})
        year = replace(past, start_s=end_s - _YEAR_DAYS * DAY_S)
        pv_w = np.sum(list(each_w.values()), axis=0)[-_YEAR_DAYS * SLOTS_PER_DAY :]
        if args.export_limit_kw is None and _never_feeds_in(year, pv_w, sources):
            _say("Nothing is ever fed in, so the hours when the panels are throttled are left out.")
            args.export_limit_kw = 0
    parts = inverters(site, past.start_s, each_w)
    for part in parts:
        size = f"looks like {part.kwp:g} kWp" if part.kwp else "has too few days to tell its size"
        _say(f"{part.entity} {size}{f', and began on {part.since}' if part.since else ''}.")
    if args.kwp is None:
        added_kwp = sum(part.kwp or 0 for part in parts) if all(p.kwp for p in parts) else 0
        args.kwp = [_size(added_kwp or suggest_kwp(site, year.start_s, pv_w), args.yes)]
    elif parts and len(args.kwp) > 1:
        _say(
            "Warning: some panels were added later. Give their [[array]] a `since` with the date "
            "on which they started, or the history before that date is not used."
        )
        parts = []

    meters, remarks = _meter_tables(list(each_w), others, args.export_limit_kw)
    left_out = _other_inverters(sources, [meter.entity for meter in panels])
    weather = [{"provider": "open-meteo"}, *_rival_tables(rivals, left_out, args.yes)]
    tables = {"weather": weather, "home_assistant": table, "meter": meters}
    return Found(tables, altitude_m, remarks, typed, own_address, parts)


def _say(line: str) -> None:
    print(line, file=sys.stderr)


def _take_place(args: argparse.Namespace, session: Session) -> float | None:
    """Fill in the time zone and place from Home Assistant, and return the altitude if it is set.

    Most owners leave the altitude at 0, so 0 counts as unknown.
    """
    home = session.call("get_config")
    args.timezone = args.timezone or home["time_zone"]
    if None not in (args.lat, args.lon):
        return None
    args.lat, args.lon = round(home["latitude"], 5), round(home["longitude"], 5)
    if (round(args.lat, 3), round(args.lon, 3)) in _UNSET_PLACES:
        _say("Warning: Home Assistant's home seems never to have been set; give --lat and --lon.")
    return home.get("elevation") or None


def _candidates(session: Session) -> str:
    listed = session.call("recorder/list_statistic_ids")
    names = [each["statistic_id"] for each in listed if each.get("unit_class") == "power"]
    likely = [name for name in names if _PANELS.search(name) and not _FORECAST.search(name)]
    return f" These sensors may be the panels': {', '.join(likely[:8])}." if likely else ""


def _in_service(power_w: dict[str, Floats]) -> dict[str, Floats]:
    """Leave out inverters that stopped producing long ago.

    Owners keep a replaced inverter in the Energy settings, so as not to lose its history.
    """
    recent = slice(-_RETIRED_DAYS * SLOTS_PER_DAY, None)
    each = dict(power_w)
    if any((values[recent] > 0).any() for values in power_w.values()):
        for entity, values in power_w.items():
            if (values > 0).any() and not (values[recent] > 0).any():
                _say(f"{entity} is left out: it has produced nothing for {_RETIRED_DAYS} days.")
                del each[entity]
    return each


def _other_inverters(sources: list[EnergySource], entities: list[str]) -> list[str]:
    """Names the solar sources of the Energy settings that the site does not cover."""
    panels = [source for source in sources if source.kind == "solar"]
    others = [each for each in panels if not {each.power, each.energy_from} & set(entities)]
    # If there is only one solar source, it is this site, whichever of its sensors is read.
    return [str(each.energy_from or each.power) for each in others if len(panels) > 1]


def _rival_tables(
    rivals: list[str], other_inverters: list[str], without_asking: bool
) -> list[Tables]:
    """Return the `[[weather]]` table for other integrations' forecasts of the same panels."""
    if not (rivals and other_inverters):
        return [{"provider": "home-assistant"}] if rivals else []
    _say(f"This site leaves out {', '.join(other_inverters)}, which other forecasts may include.")
    if without_asking:
        _say(f"So these are not used: {', '.join(rivals)}.")
        return []
    chosen = [
        each
        for each in rivals
        if ask_whether(f"Does {each} forecast only the panels of this site?")
    ]
    return [{"provider": "home-assistant", "models": chosen}] if chosen else []


def _grid_and_battery(sources: list[EnergySource]) -> list[Tables]:
    """Return meter tables for the grid and the battery, with the grid first.

    Power sensors are preferred, since an energy counter shows a change only later.
    """
    tables: list[Tables] = []
    for source in sources:
        if source.kind == "grid" and not source.power:
            tables.append({"entity": source.energy_from, "measures": GRID})
            tables.append({"entity": source.energy_to, "measures": GRID, "invert": True})
        elif source.kind == "grid":
            tables.append({"entity": source.power, "measures": GRID})
        elif source.kind == "battery":
            tables.append({"entity": source.soc, "measures": SOC})
            tables.append({"entity": source.power, "measures": BATTERY})
            if not (source.soc or source.power):
                tables.append({"entity": source.energy_from, "measures": BATTERY})
                tables.append({"entity": source.energy_to, "measures": BATTERY, "invert": True})
    known = [table for table in tables if table["entity"]]
    return sorted(known, key=lambda table: table["measures"] != GRID)


def _never_feeds_in(past: Past, pv_w: Floats, sources: list[EnergySource]) -> bool:
    """Say whether the statistics show that the site never exports to the grid.

    That takes a meter that can show export: an export counter, or a power sensor that goes below 0.
    """
    grids = [each for each in sources if each.kind == "grid"]
    if counts_export := any(each.energy_to for each in grids):
        grids = [replace(each, power=None) for each in grids]
    grid_w = past.total([EntityMeter(**table) for table in _grid_and_battery(grids)], GRID)
    if grid_w is None or not (pv_w > 0).any() or not (counts_export or (grid_w < 0).any()):
        return False
    peak_w = np.percentile(pv_w[pv_w > 0], 99)
    bright_w = grid_w[(pv_w > peak_w / 2) & ~np.isnan(grid_w)]
    if len(bright_w) < _BRIGHT_HOURS * SLOTS_PER_HOUR:
        return False
    # A house that merely uses all its solar power mostly imports too. With an export limit of zero,
    # the grid's power often stays near 0.
    least_w, low_w = np.percentile(bright_w, [1, 10])
    return bool(max(-least_w, low_w) < _NEXT_TO_NOTHING_PU * peak_w)


def _size(suggested: float | None, without_asking: bool) -> float:
    if suggested:
        _say(f"The best days of the last year look like {suggested:g} kWp.")
    if not without_asking:
        return ask_kwp(suggested)
    if not suggested:
        raise InputError("there are too few statistics to tell the panels' size; give --kwp")
    return suggested


def _meter_tables(
    entities: list[str], others: list[Tables], limit_kw: float | None
) -> tuple[list[Tables], str]:
    tables: list[Tables] = [{"entity": entity} for entity in entities]
    if not any(table["measures"] == GRID for table in others):
        if limit_kw is not None:
            raise InputError("--export-limit-kw needs the grid in Home Assistant's Energy settings")
        return tables, ""
    others = [others[0] | {"export_limit_kw": limit_kw or 0}, *others[1:]]
    if limit_kw is not None:
        return [*tables, *others], ""
    about = "If the export is limited, these tell edgepv when the panels are throttled:"
    lines = [about, *to_toml({"meter": others}).splitlines()]
    return tables, "\n" + "".join(f"# {line}".rstrip() + "\n" for line in lines)
