"""Read what a portal, a logger or Home Assistant exported, so that the gateway learns from it.

CSV, Excel and JSON files are read, with a row for every hour or more often. If a file does not
state its unit or time zone, edgepv works them out from the sun and the site's kWp. Where that
fails, the message names the flag to give.

The weather forecasts of the imported days are fetched too. The daemon may keep running, and
importing twice changes nothing.

example:
  edgepv import site.toml exports/*.csv --dry-run
  edgepv import site.toml exports/*.csv
  edgepv import site.toml --home-assistant
"""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from edgepv.commands.dispatch import argument
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import Config, load_config
from edgepv.config.tables import one_of
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.series import OBSERVED, Readings
from edgepv.core.times import DAY_S, SLOT_S, format_date
from edgepv.daemon.past.past_readings import read_past
from edgepv.daemon.past.past_sky import add_past_sky
from edgepv.daemon.past.past_weather import PAGES, add_past_weather
from edgepv.disk.folders import for_owner_of
from edgepv.history.folder import read_power, write_power
from edgepv.history.stamps import DATE_ORDERS, parse_day
from edgepv.history.store import Store
from edgepv.importer import read_exports
from edgepv.importer.choices import KINDS, STAMPS, UNITS, Choices, ImportReport, is_power
from edgepv.importer.clock import parse_zone
from edgepv.importer.joining import disagree, overlaid
from edgepv.importer.totals import daily_totals
from edgepv.weather.archive import archive_config

log = logging.getLogger(__name__)

_DECIMALS = {"point": ".", "comma": ","}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    # With "*", argparse would take no files after a flag.
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE").required = False
    parser.add_argument(
        "--home-assistant",
        action="store_true",
        help="read Home Assistant's statistics instead of files",
    )
    target = parser.add_mutually_exclusive_group()
    add_state_argument(target)
    target.add_argument(
        "--out", type=Path, metavar="power.csv", help="add to this file instead of the history"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="show how the files are read, and store nothing"
    )
    parser.add_argument(
        "--no-weather",
        action="store_true",
        help="fetch no past weather forecasts or satellite data",
    )
    parser.add_argument(
        "--replace",
        action="store_true",
        help="use the import even where there are measured or forgotten readings; "
        "`edgepv forget --undo` brings those back",
    )
    add = parser.add_argument_group("for files that leave something unclear").add_argument

    def add_choice(flag: str, known: Collection[str], about: str) -> None:
        add(flag, type=_word(flag[2:], known), metavar="|".join(known), help=about)

    add(
        "--column",
        action="append",
        metavar="NAME",
        help="the column with the PV production; repeat the flag to add columns up",
    )
    add_choice("--unit", UNITS, "the unit of the values")
    add_choice(
        "--kind",
        KINDS,
        "what the values are: power, each row's own energy, or a counter that keeps rising (and "
        "may reset)",
    )
    add_choice("--decimal", _DECIMALS, "the decimal mark")
    add("--time-column", metavar="NAME", help="the column with the time, if there are several")
    add(
        "--date",
        type=argument(parse_day),
        help="the date of the first row, if the rows have only a time of day",
    )
    add_choice(
        "--date-order", DATE_ORDERS, "whether dates begin with the day, the month or the year"
    )
    add(
        "--timezone",
        type=argument(parse_zone),
        metavar="ZONE",
        help="the time zone of the file, such as Europe/Paris, UTC or UTC+1",
    )
    add_choice("--stamp", STAMPS, "which moment of a row's interval its time marks")
    add(
        "--add",
        action="store_true",
        help="add the files or sheets up, because they are of different inverters",
    )
    add(
        "--encoding",
        type=argument(_encoding),
        metavar="NAME",
        help="such as utf-8, cp1250 or shift_jis",
    )


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"{name[:40]!r} is no encoding that edgepv knows; give one such as utf-8 or cp1250"
        ) from None
    return name


def _word(name: str, known: Collection[str]) -> Callable[[str], str]:
    return argument(lambda text: one_of(name, text, known))


def run(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    if args.unit and args.kind and is_power(args.unit) != (args.kind == "power"):
        raise InputError(f"--kind {args.kind} is not measured in --unit {args.unit}")
    choices = Choices(
        columns=tuple(args.column or ()),
        unit=args.unit,
        kind=args.kind,
        decimal=_DECIMALS.get(args.decimal),
        time_column=args.time_column,
        first_day=args.date,
        date_order=args.date_order,
        zone=args.timezone,
        stamp=args.stamp,
        add=args.add,
        encoding=args.encoding,
    )
    if bool(args.files) == args.home_assistant or (args.home_assistant and choices != Choices()):
        raise InputError(
            "give files, or else --home-assistant; with --home-assistant, leave out flags for "
            "files such as --column"
        )
    if args.home_assistant:
        reports = [ImportReport("Home Assistant")]
        readings = read_past(config, 0, time.time(), lambda line: reports[0].note("sensor", line))
        if not len(readings.time_s):
            found = "; ".join(finding for _, finding in reports[0].findings)
            raise InputError(
                "Home Assistant has no hour in which all the panels' meters have statistics "
                f"({found})"
            )
    else:
        readings, reports = read_exports(args.files, config.site, choices, time.time())
    print(*daily_totals(readings, config.site), "", sep="\n")
    _print_reports(reports)
    if args.dry_run:
        print("Nothing is stored, since this is a dry run.")
    elif args.out:
        _write(args.out, readings)
    else:
        _store(state_dir(args.config, args.state), readings, config, args)


def _print_reports(reports: list[ImportReport]) -> None:
    for report in reports:
        print(report.files)
        for topic, finding in report.findings:
            print(f"  {topic:8} {finding}")
    print(flush=True)
    for report in reports:
        for doubt in report.doubts:
            log.warning("%s: %s", report.files, doubt)


def _write(path: Path, readings: Readings) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; give --out a file, such as {path / 'power.csv'}")
    kept = ""
    if path.exists() and path.stat().st_size:
        try:
            both = overlaid([read_power(path), readings])
        except InputError as error:
            raise InputError(f"{error}. --out adds to a power.csv; name a new file") from None
        if len(both.time_s) * both.step_s > len(readings.time_s) * readings.step_s:
            kept = ", with those that were there"
        readings = both
    path.parent.mkdir(parents=True, exist_ok=True)
    write_power(path, readings)
    print(f"{path}: {len(readings.time_s):,} readings of {readings.step_s // 60} min{kept}")


def _store(state: Path, readings: Readings, config: Config, args: argparse.Namespace) -> None:
    with Store(state, write=True) as store, for_owner_of(state, PAGES):
        slots, _ = store.import_history([readings], replace=args.replace)
        news = f"{slots:,} five-minute readings are new or changed"
        print(f"{state}: {news if slots else 'the history has all of this already'}.", flush=True)
        if slots < len(readings.time_s) * readings.step_s // SLOT_S or len(store.forgotten_s()):
            _warn_of_unused(store, readings)
        runs = 0 if args.no_weather else _add_weather(store, readings, config)
        runs += 0 if args.no_weather else _add_sky(store, readings, config)
    if slots or runs:
        print("The daemon learns from it by itself: now if it is running, else when it starts.")
    for file in args.files or ():
        if file.name.startswith("power.csv") and any(file.parent.glob("weather.csv*")):
            log.warning(
                "the weather beside %s is not imported; `edgepv restore` reads a whole site "
                "folder, with its weather",
                file,
            )
    if len(np.unique(readings.time_s // DAY_S)) > config.storage.keep_days:
        log.warning(
            "only the newest %d days are kept; raise keep_days in [storage] to keep more",
            config.storage.keep_days,
        )


def _warn_of_unused(store: Store, readings: Readings) -> None:
    end_s = readings.time_s[-1] + readings.step_s
    stored = store.readings(readings.time_s[0], end_s)
    forgotten = np.isin(readings.time_s, store.forgotten_s()).any()
    if forgotten or disagree(readings, stored, readings.power_w.max()):
        what = "on forgotten days" if forgotten else "where the history has other readings"
        log.warning("the imported readings %s are not used; --replace would use them", what)


def _add_sky(store: Store, readings: Readings, config: Config) -> int:
    """Fetch satellite data for the imported days, and return the number of days added.

    A failure is only a warning, since the days can be judged by their weather forecasts instead.
    """
    try:
        days = add_past_sky(store, config, readings, lambda line: print(line, file=sys.stderr))
    except EdgepvError as error:
        log.warning("some days have no satellite data: %s. Import again to retry", error)
        return 0
    if days:
        print(f"Satellite data are added for {days:,} of the days.")
    return days


def _add_weather(store: Store, readings: Readings, config: Config) -> int:
    """Fetch past weather forecasts for the imported days, and return the number of runs added.

    A failure is only a warning, since the readings are of use without the forecasts.
    """
    source = archive_config(config.weather)
    if source is None:
        print(
            "No weather is fetched: only open-meteo has an archive, and site.toml does not name "
            "that provider."
        )
        return 0
    try:
        added = add_past_weather(
            store, config.site, source, readings, lambda line: print(line, file=sys.stderr)
        )
    except EdgepvError as error:
        log.warning("The weather of these days is missing (%s). Import again to retry", error)
        return 0
    if added:
        first, last = format_date(added.first_s), format_date(added.last_s)
        print(f"Weather forecasts are added for {first} to {last}.")
        print(source.service.credit)
    elif all(
        run.source == OBSERVED
        for run in store.runs(readings.time_s[0] - 7 * DAY_S, readings.time_s[-1] + DAY_S)
    ):
        print("The weather archive has nothing for these days; most of it begins in 2024.")
    return added.runs if added else 0
