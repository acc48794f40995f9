"""Make a fleet folder of simulated rooftops under moving, evolving clouds.

The folder is marked, so that every figure from it is labelled simulated.
The same flags give the same files.

example:
  edgepv-train fleet simulate town/ --sites 100 --days 90 --wind-from W
"""

import argparse
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.site import parse_azimuth
from edgepv.core.times import DAY_S, floor_to, format_date, parse_duration, parse_time
from edgepv.history.table import find_file
from edgepv_training.cli.fit import add_seed_argument
from edgepv_training.cli.one_job import add_scheduler_argument, run_job
from edgepv_training.fleet.data.folder import FILLED, read_members, write_fleet
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Scenario()
    add("folder", type=Path, metavar="FOLDER", help="the fleet folder to write")
    for flag, kind, default, metavar, what in (
        ("--sites", int, usual.sites, "N", "how many roofs"),
        ("--days", int, usual.days, "N", "how many days"),
        ("--start", argument(parse_time), format_date(usual.start_s), "DATE", "the first day"),
        ("--step", argument(parse_duration), f"{usual.step_s // 60}min", "STEP", "slot length"),
        ("--lat", float, usual.latitude, "DEGREES", "the latitude of the centre"),
        ("--lon", float, usual.longitude, "DEGREES", "the longitude of the centre"),
        ("--width-km", float, usual.width_km, "KM", "the width of the area"),
        ("--wind-from", argument(parse_azimuth), "W", "DIRECTION", "the prevailing wind"),
        ("--wind-m-s", float, usual.wind_m_s, "SPEED", "the wind speed at cloud height"),
    ):
        add(flag, type=kind, default=default, metavar=metavar, help=f"{what} (default: {default})")
    add("--weather", action="store_true", help="add a day-ahead weather forecast for each site")
    add_seed_argument(parser)
    add_scheduler_argument(parser)


def run(args: argparse.Namespace) -> None:
    scenario = Scenario(
        args.sites, args.days, args.step, floor_to(args.start, DAY_S), args.lat, args.lon,
        args.width_km, args.wind_from, args.wind_m_s, args.weather, args.seed,
    )  # fmt: skip
    earlier = _earlier_simulation(args.folder)
    fleet = run_job(simulate, scenario, args.scheduler, "simulate")
    for path in earlier:
        path.unlink()
    write_fleet(args.folder, fleet)
    print(f"wrote {args.folder}: {args.sites} simulated sites, {args.days} days")


def _earlier_simulation(folder: Path) -> list[Path]:
    """Return the files of an earlier simulation to replace. Refuse a folder with real data."""
    if not folder.exists():
        return []
    sites, *others = (
        find_file(folder, name) for name in ("sites.csv", "power.csv", "weather.csv", FILLED)
    )
    found = [path for path in (*others, sites) if path]
    if found and not (sites and read_members(sites)[1]):
        raise InputError(f"{folder} holds data that is not simulated; name another folder")
    return found
