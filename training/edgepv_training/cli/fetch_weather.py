"""Get the weather forecasts of the past for a site folder, from Open-Meteo's previous runs.

For each day of power.csv, this adds to weather.csv what was forecast one to seven days before.
It uses the models, key and url of the Open-Meteo [[weather]] table in site.toml.
If [satellite] is on, it also adds the satellite's observations to observed.csv.
If the command stops early, run it again, and it continues where it stopped.

example:
  edgepv-train fetch-weather roof/
"""

import argparse
import logging
import shutil
from pathlib import Path

from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import EdgepvError
from edgepv.core.times import format_date
from edgepv.daemon.past.past_sky import missing_sky
from edgepv.history.folder import SiteFolder, read_folder, write_weather
from edgepv.history.observed import folder_observed, merge_observed
from edgepv.history.table import find_file
from edgepv.weather.archive import add_archive, archive_config
from edgepv.weather.provider import ServiceError
from edgepv_training.progress import steps

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="a site folder with site.toml and power.csv")


def _add_sky(path: Path, folder: SiteFolder) -> None:
    known, runs = folder_observed(path, folder.site.longitude), []
    try:
        with steps() as announce:
            for run in missing_sky(folder.config, folder.readings, known, announce):
                runs.append(run)
    except ServiceError as error:
        log.warning("some days have no sky from a satellite: %s", error)
    if merge_observed(path, runs):
        print(f"{path}: added the sky of {len(runs):,} days to observed.csv")


def run(args: argparse.Namespace) -> None:
    folder = read_folder(args.folder)
    _add_sky(args.folder, folder)
    config = archive_config(folder.config.weather) or WeatherConfig()
    pages = args.folder / ".weather-pages"
    try:
        with steps() as announce:
            added = add_archive(folder.site, config, folder.readings, folder.runs, announce, pages)
    except ServiceError as error:
        raise EdgepvError(f"{error}. Run this again to continue where it stopped") from None
    path = find_file(args.folder, "weather.csv") or args.folder / "weather.csv"
    if added:
        write_weather(path, [*{(r.source, r.issue_s): r for r in (*folder.runs, *added)}.values()])
    shutil.rmtree(pages, ignore_errors=True)
    if added:
        first_s = min(run.time_s[0] for run in added)
        last_s = max(run.time_s[-1] for run in added)
        print(f"{path}: added forecasts for {format_date(first_s)} to {format_date(last_s)}")
        print(config.service.credit)
    elif folder.runs:
        print(f"{path}: the archive has nothing to add")
    else:
        raise EdgepvError(
            "the archive has no forecasts for the period of power.csv; most models begin in 2024"
        )
