"""Stop learning from days whose readings were wrong. Nothing is deleted.

The dates are in the site's time zone, and the first and the last day are included. Of today, only
the readings up to now are forgotten. The daemon may keep running: it learns its history anew
without these days. `edgepv export` leaves them out too.

example:
  edgepv forget site.toml --from 2026-05-03 --to 2026-05-20
  edgepv forget site.toml --from 2026-05-03 --to 2026-05-20 --undo
"""

import argparse
import time
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, SLOT_S, ceil_to, local_midnight
from edgepv.history.stamps import parse_day
from edgepv.history.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    for flag, which in (("--from", "first"), ("--to", "last")):
        parser.add_argument(
            flag, dest=which, required=True, metavar="DATE",
            help=f"the {which} day",
        )  # fmt: skip
    parser.add_argument("--undo", action="store_true", help="learn from these days again")
    add_state_argument(parser)


def run(args: argparse.Namespace) -> None:
    zone = ZoneInfo(load_config(args.config).site.timezone)
    first, last = parse_day(args.first), parse_day(args.last)
    if first > last:
        raise InputError(f"--from {first} is after --to {last}; swap them")
    start_s = _midnight_s(first, zone)
    end_s = local_midnight(_midnight_s(last, zone), zone.key, days_ahead=1)
    state, days = state_dir(args.config, args.state), f"{first} to {last}"
    Store(state).close()  # refuses a wrong directory, before an empty history is made there
    with Store(state, write=True) as store:
        if args.undo:
            changed = store.remember(start_s, end_s)
            print(f"{days}: {'the readings count again' if changed else 'nothing was forgotten'}.")
        else:
            span_s = _recorded(store, start_s, end_s, zone)
            readings = store.readings(*span_s)
            changed = store.forget(*span_s)
            kwh = readings.power_w.sum() * SLOT_S / 3.6e6
            news = f"{len(readings.time_s):,} readings with {kwh:,.1f} kWh are forgotten"
            print(f"{days}: {news if changed else 'forgotten already'}. --undo brings them back.")
    if changed:
        print("The daemon learns anew by itself: now if it is running, else when it starts.")


def _midnight_s(day: date, zone: ZoneInfo) -> int:
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())


def _recorded(store: Store, start_s: int, end_s: int, zone: ZoneInfo) -> tuple[int, int]:
    """Return the part of the span that has readings, stored or still in the daemon's memory."""
    stored_s = store.span_s()
    if stored_s is None:
        raise InputError(f"{store.path} has no readings yet, so there is nothing to forget")
    # A boot with a wrong clock may have left readings in the future. Future times are never
    # forgotten, since the real readings of those times are still to come.
    now_s = ceil_to(time.time(), SLOT_S)
    if start_s >= now_s:
        today = datetime.fromtimestamp(now_s, zone).date()
        raise InputError(f"these days have not begun: this computer's clock says {today}")
    start_s, end_s = max(start_s, stored_s[0]), min(end_s, now_s, stored_s[1] + DAY_S)
    if start_s >= end_s:
        first, last = (
            datetime.fromtimestamp(s, zone).date() for s in (stored_s[0], stored_s[1] - 1)
        )
        raise InputError(f"{store.path} has no readings of these days, only from {first} to {last}")
    return start_s, end_s
