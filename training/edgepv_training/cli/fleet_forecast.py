"""Forecast every site, every sub-region and the total of a fleet, as CSV and over MQTT.

Sites add up to their sub-region, and sub-regions to the site `total`. Times are UTC.

example:
  edgepv-train fleet forecast valley/ --model models/ --out forecast.csv --publish region.toml
"""

import argparse
import csv
import logging
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, SLOT_S, floor_to, format_time, parse_duration, parse_time
from edgepv.forecaster.forecast import Slots
from edgepv.history.table import format_numbers, format_times, write_table
from edgepv_training.cli.fit import require_writable
from edgepv_training.cli.fleet_fit import warn_of
from edgepv_training.fleet.cluster.jobs import Cluster, add_cluster_arguments
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.totals import LEFT_AFTER_S
from edgepv_training.fleet.methods import DAYS_AHEAD_S
from edgepv_training.fleet.region.forecasting import forecast_fleet
from edgepv_training.fleet.region.model import read_model
from edgepv_training.fleet.region.publishing import publish, read_target, topic_windows
from edgepv_training.fleet.region.site_jobs import Window

log = logging.getLogger(__name__)

_HEADER = ("site", "issue_time", "time", "power_w", "p10_w", "p50_w", "p90_w")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, duration = parser.add_argument, argument(parse_duration)
    add("folder", type=Path, metavar="FOLDER", help="a fleet folder, or site folders")
    add("--model", type=Path, required=True, metavar="MODELS", help="what `fleet fit` wrote")
    add("--out", type=Path, metavar="FILE", help="the CSV (default: stdout, unless it publishes)")
    add(
        "--publish",
        type=Path,
        metavar="REGION.toml",
        help="publish the total to the [mqtt] broker in this file",
    )
    add("--now", type=argument(parse_time), metavar="TIME", help="forecast as of this time")
    add("--horizon", type=duration, default="72h", help="how far ahead (default: 72h)")
    add("--step", type=duration, default="1h", help="the length of a slot (default: 1h)")
    add_cluster_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.step % SLOT_S or DAY_S % args.step:
        raise InputError("--step must be a multiple of 5 minutes that divides a day")
    if not args.step <= args.horizon <= DAYS_AHEAD_S:
        raise InputError("--horizon must be at least one --step and at most 7 days")
    if args.out:
        require_writable(args.out)
    target = read_target(args.publish) if args.publish else None
    fit = read_model(args.model)
    fleet = read_fleet(args.folder, weather=True)
    now_s = _now_s(fleet) if args.now is None else args.now
    windows = (Window(floor_to(now_s, args.step), args.step, args.horizon // args.step),)
    more = topic_windows(target, fleet, now_s) if target else ()
    with Cluster(args.scheduler, args.workers) as cluster:
        forecast = forecast_fleet(fleet, fit, args.model, now_s, (*windows, *more), cluster)
    warn_of(forecast.notes)
    rows = _rows(forecast.windows[0], now_s)
    if args.out:
        write_table(args.out, _HEADER, rows)
        print(f"wrote {args.out}" + ", from simulated data" * fleet.simulated)
    elif not target:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(_HEADER)
        writer.writerows(rows)
    if target:
        print("published", " and ".join(publish(target, forecast)))


def _now_s(fleet: Fleet) -> int:
    now_s = int(time.time())
    if fleet.start_s < now_s <= fleet.end_s + LEFT_AFTER_S:
        return now_s
    log.warning("the readings end at %s: forecasting as of then", format_time(fleet.end_s))
    return fleet.end_s


def _rows(outputs: Mapping[str, Slots], now_s: int) -> Iterator[tuple[str, ...]]:
    issued = format_time(now_s)
    for name, slots in outputs.items():
        columns = (slots.power_w, slots.p10_w, slots.p50_w, slots.p90_w)
        cells = (format_numbers(column, 1) for column in columns)
        for row in zip(format_times(slots.time_s), *cells, strict=True):
            yield name, issued, *row
