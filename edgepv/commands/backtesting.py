"""The flags and the output that every backtest command has."""

import argparse
import io
import re
import sys
from pathlib import Path

import numpy as np

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, parse_duration, parse_time
from edgepv.disk.files import write_atomically
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, write_forecasts
from edgepv.history.folder import SiteFolder


def add_schedule_arguments(parser: argparse.ArgumentParser) -> None:
    duration = argument(parse_duration)
    add = parser.add_argument
    add("--every", type=duration, default="24h", help="the time between forecasts (default: 24h)")
    add(
        "--at",
        type=argument(_time_of_day),
        default=0,
        metavar="HH:MM",
        help="the time of day of the forecasts, in UTC (default: 00:00)",
    )
    add("--horizon", type=duration, default="24h", help="how far ahead (default: 24h)")
    add("--step", type=duration, default="1h", help="the length of a slot (default: 1h)")
    add(
        "--from",
        type=argument(parse_time),
        dest="from_s",
        metavar="DATE",
        help="the first day on which a forecast is made",
    )
    add(
        "--to",
        type=argument(_end_of),
        dest="to_s",
        metavar="DATE",
        help="the last day on which a forecast is made",
    )


def add_quantile_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quantiles",
        type=argument(_levels),
        default=(),
        metavar="LIST",
        help="more quantiles to write, in per cent: 5,25,97.5 adds the columns p5_w, p25_w and "
        "p97.5_w",
    )


def schedule_from(args: argparse.Namespace) -> Schedule:
    return Schedule(args.every, args.at, args.horizon, args.step, args.from_s, args.to_s)


def finish(folder: SiteFolder, forecasts: Forecasts, out: Path) -> None:
    """Write the forecasts, and print their score."""
    text = io.StringIO()
    write_forecasts(forecasts, text)
    if out.exists() and not out.is_file():  # such as /dev/stdout
        out.write_text(text.getvalue())
    else:
        write_atomically(out, text.getvalue().encode())
    print(f"wrote {len(np.unique(forecasts.issue_s))} forecasts to {out}", file=sys.stderr)
    ours = scoring.score(folder.site, folder.readings, forecasts)
    if not ours.slots:
        return
    theirs = scoring.score(
        folder.site, folder.readings, scoring.yesterday(folder.readings, forecasts)
    )
    print(f"RMSE in % of kWp over {ours.slots} daylight slots: {ours.rmse_pct:.2f}")
    if theirs.slots:
        print(f"the same as yesterday would score: {theirs.rmse_pct:.2f}")
    print(f"measured between P10 and P90: {ours.coverage_pct:.1f} %")


def _time_of_day(text: str) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())
    if not match:
        raise InputError(f"{text[:20]!r} is not a time of day; write it as 06:00")
    return 3600 * int(match[1]) + 60 * int(match[2])


def _end_of(text: str) -> int:
    return parse_time(text) + (1 if ":" in text else DAY_S)


def _levels(text: str) -> tuple[float, ...]:
    try:
        levels = tuple(float(part) / 100 for part in text.split(","))
    except ValueError:
        levels = ()
    if not 0 < len(levels) < 1000 or not all(0 < level < 1 for level in levels):
        raise InputError("give percentages between 0 and 100, such as 5,25,75,95")
    return levels
