"""List the dead, stuck and underperforming sites of a fleet, with dates and kWh lost.

Each site is judged as its own gateway would judge it. What its neighbours made at the time tells
the sky, so a cloudy day blames nobody. One site folder works too. Times are UTC.

example:
  edgepv-train fleet faults sites/ --from 2026-06-01 --format csv
"""

import argparse
import csv
import json
import logging
import math
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, format_date, format_time, parse_time
from edgepv.history.table import find_file
from edgepv_training.fleet.cluster.jobs import Cluster, add_cluster_arguments
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.site_folders import paths_by_name, site_paths
from edgepv_training.fleet.faults.search import find_faults
from edgepv_training.fleet.faults.spells import Fault

log = logging.getLogger(__name__)

# So few days are judged in less time than it takes to start Dask's workers and share them out.
_FEW_SITE_DAYS = 1500
_COLUMNS = ("site", "kind", "start", "end", "noticed", "ongoing", "lost_kwh", "output_pct")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, time = parser.add_argument, argument(parse_time)
    add("folder", type=Path, metavar="FOLDER", help="a fleet folder, or site folders")
    add("--power", type=Path, metavar="FILE", help="read this in place of a fleet's power.csv")
    add("--from", type=time, dest="from_s", metavar="DATE", help="leave out what ended before")
    add("--until", type=time, metavar="DATE", help="use only what came before")
    add("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add_cluster_arguments(parser)


def run(args: argparse.Namespace) -> None:
    folders = {} if find_file(args.folder, "sites.csv") else paths_by_name(site_paths(args.folder))
    fleet = _read(args.folder, args.power, weather=not folders)
    if args.until is not None:
        if args.until < fleet.start_s + fleet.step_s:
            raise InputError(f"--until: the readings begin on {format_date(fleet.start_s)}")
        fleet = fleet.until(args.until)
    site_days = len(fleet.members) * (fleet.end_s - fleet.start_s) // DAY_S
    uses_dask = site_days > _FEW_SITE_DAYS and find_spec("distributed")
    workers = args.workers if args.workers is not None or uses_dask else 1
    with Cluster(args.scheduler, workers) as cluster:
        faults = find_faults(fleet, cluster, folders)
    faults = [f for f in faults if args.from_s is None or f.ongoing or f.end_s > args.from_s]
    rows = [dict(zip(_COLUMNS, _cells(fault), strict=True)) for fault in faults]
    if args.format == "json":
        print(json.dumps({"schema": 1, "simulated": fleet.simulated, "faults": rows}, indent=1))
    elif args.format == "csv":
        writer = csv.DictWriter(sys.stdout, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows({**row, "ongoing": str(row["ongoing"]).lower()} for row in rows)
    else:
        _print_table(fleet, faults)


def _read(folder: Path, power: Path | None, weather: bool) -> Fleet:
    """Read the fleet. Its weather only helps, so a bad `weather.csv` does not stop the command."""
    try:
        return read_fleet(folder, weather, power)
    except InputError as error:
        if not weather:
            raise
        fleet = read_fleet(folder, False, power)
        log.warning("the weather is left out: %s", error)
        return fleet


def _cells(fault: Fault) -> tuple[object, ...]:
    times = (format_time(at_s) for at_s in (fault.start_s, fault.end_s, fault.noticed_s))
    output_pct = None if math.isnan(fault.output_pct) else round(fault.output_pct)
    return fault.site, fault.kind, *times, fault.ongoing, round(fault.lost_kwh, 1), output_pct


def _print_table(fleet: Fleet, faults: Sequence[Fault]) -> None:
    def when(time_s: int) -> str:
        return format_time(time_s)[:16].replace("T", " ")

    width = max((len(fault.site) for fault in faults), default=0) + 4
    layout = f"{{:<{width}}}{{:<17}}{{:<18}}{{:<18}}{{:<12}}{{:>12}}{{:>8}}"
    if faults:
        print(layout.format("site", "fault", "from (UTC)", "to", "noticed", "kWh lost", "output"))
    for fault in faults:
        end = "ongoing" if fault.ongoing else when(fault.end_s)
        output = "-" if math.isnan(fault.output_pct) else f"{fault.output_pct:.0f} %"
        cells = when(fault.start_s), end, format_date(fault.noticed_s), f"{fault.lost_kwh:,.1f}"
        print(layout.format(fault.site, fault.kind, *cells, output))
    print(
        f"faults: {len(faults)}, at {len({fault.site for fault in faults})} of "
        f"{len(fleet.members)} {'simulated ' * fleet.simulated}sites; "
        f"{sum(fault.lost_kwh for fault in faults):,.0f} kWh lost; "
        f"the readings end {when(fleet.end_s)}"
    )
