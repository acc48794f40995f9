"""Print one forecast, for a site.toml or for a site given by flags.

It uses what the daemon has learned, if the site has a state directory, and changes nothing there.

examples:
  edgepv forecast --lat 45.17 --lon 5.7 --kwp 4.5 --tilt 30 --azimuth SE
  edgepv forecast site.toml --horizon 24h --format csv
"""

import argparse
import logging
import sys
import time
from collections.abc import Iterable
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from edgepv.bundles import Bundle, load_bundle, read_bundle
from edgepv.bundles.store import ModelStore
from edgepv.cli.saved_state import saved_forecaster
from edgepv.cli.site_flags import add_site_arguments, given_site_flags, site_tables
from edgepv.commands.dispatch import argument
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import Config, load_config, parse_config
from edgepv.config.advice import advise
from edgepv.config.forecast import WEEK_DAYS
from edgepv.config.weather import names_source
from edgepv.config.writing import to_toml
from edgepv.core.errors import InputError
from edgepv.core.series import Readings, WeatherRun, forecast_runs
from edgepv.core.site import Site
from edgepv.core.times import (
    DAY_S,
    HOUR_S,
    SLOT_S,
    floor_to,
    local_midnight,
    parse_duration,
    parse_time,
)
from edgepv.evaluation.backtest import Forecasts, Schedule, write_forecasts
from edgepv.forecaster.forecast import Forecast, Slots
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.folder import read_weather
from edgepv.history.store import read_readings, stream_runs
from edgepv.history.store_rows import to_readings
from edgepv.outputs import payloads, terminal
from edgepv.outputs.units import age
from edgepv.weather.polling import fetch_now

log = logging.getLogger(__name__)

# The daemon's stored weather is reused up to this age, which spares the services' quotas.
_FRESH_S = 4 * HOUR_S
# No service forecasts further than this, so older runs say nothing of now.
_REACH_S = 17 * DAY_S
_MAX_HORIZON_S = 15 * DAY_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, duration = parser.add_argument, argument(parse_duration)
    add(
        "config",
        nargs="?",
        type=Path,
        metavar="SITE.toml",
        help="the config; or describe the site with the flags below",
    )
    add("--weather", type=Path, metavar="FILE", help="a weather.csv, in place of the services")
    add(
        "--now",
        type=argument(parse_time),
        metavar="TIME",
        help="forecast as if it were this time, such as 2026-06-01T10:00Z",
    )
    add("--model", type=Path, metavar="BUNDLE", help="forecast with this bundle")
    add("--horizon", type=duration, default="72h", help="how far ahead (default: 72h)")
    add("--step", type=duration, help="the length of a slot (default: 15min; 1h in a table)")
    add(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        type=str.lower,
        help="json is the MQTT payload (default: table)",
    )
    add_state_argument(parser)
    add_site_arguments(parser)


def run(args: argparse.Namespace) -> None:
    step_s = args.step or (HOUR_S if args.format == "table" and args.horizon > HOUR_S else 900)
    if args.horizon > _MAX_HORIZON_S:
        raise InputError("--horizon is at most 15d")
    Schedule(horizon_s=args.horizon, step_s=step_s)  # raises if the horizon or the step is invalid
    now_s = int(time.time()) if args.now is None else args.now
    if not parse_time("1971-01-01") <= now_s < parse_time("2200-01-01"):
        raise InputError("the time must lie between 1971 and 2200; check --now, or the clock")
    config = _config(args)
    site = config.site
    for notice in advise(config):
        log.warning("%s", notice.message)

    state = _state(args)
    bundle = read_bundle(args.model, site) if args.model else _installed(site, state, now_s)
    forecaster = saved_forecaster(site, bundle, state, now_s)
    readings, older_runs, runs = _history(state, forecaster.clock_s - HOUR_S, now_s)
    credits: list[str] = []
    if args.weather:
        given = (run for run in read_weather(args.weather) if run.issue_s > now_s - _REACH_S)
        runs = sorted([*runs, *given], key=lambda run: run.issue_s)
    elif any(run.issue_s > now_s - _FRESH_S for run in forecast_runs(runs)):
        credits = [each.service.credit for each in config.weather if not each.fallback]
    else:
        fetched, credits = _fetch(config, now_s)
        runs += fetched
    feed(forecaster, readings, chain(older_runs, runs), now_s)
    if config.weather and not args.weather:
        forecaster.keep_sources(partial(names_source, site, config.weather))

    start_s = _first_slot_s(site, now_s, step_s)
    end_s = start_s + args.horizon // step_s * step_s
    until_s = local_midnight(end_s - 1, site.timezone, 1)
    if args.format == "table":  # the table's daily totals cover a week, whatever the horizon
        until_s = max(until_s, local_midnight(now_s, site.timezone, WEEK_DAYS))
    forecast = forecaster.forecast(now_s, start_s, until_s)
    if not forecast.basis.sources:
        cure = (
            (f" {args.weather} has none that was issued by that time; check --now.")
            if args.weather
            else ""
        )
        log.warning("With no weather forecast this is only a share of clear sky.%s", cure)
    _show(args.format, site, forecast, forecast.slots(step_s, start_s, end_s))
    if args.format == "table":
        print(f"\n{_basis(site, forecaster, forecast)}", *dict.fromkeys(credits), sep="\n")


def _config(args: argparse.Namespace) -> Config:
    if args.config is None:
        if None in (args.lat, args.lon, args.kwp):
            raise InputError("give a site.toml, or --lat, --lon and --kwp")
        return parse_config(to_toml(site_tables(args, "roof")), Path())
    if flags := given_site_flags(args):
        raise InputError(f"{args.config} describes the site; leave out {flags[0]}")
    return load_config(args.config)


def _state(args: argparse.Namespace) -> Path | None:
    if args.state is None and args.config is None:
        return None
    state = state_dir(args.config, args.state)
    try:
        return state if any(state.iterdir()) else None
    except OSError as error:
        if args.state:
            raise
        if not isinstance(error, FileNotFoundError):
            log.warning("%s: %s, so nothing learned is used; try sudo.", state, error.strerror)
        return None


def _installed(site: Site, state: Path | None, now_s: int) -> Bundle | None:
    if state is None or (model := ModelStore(state).current()) is None:
        return None
    try:
        if model.state == "group":
            bundle = load_bundle(model.path.read_bytes())
        else:
            bundle = read_bundle(model.path, site)
    except InputError as error:
        log.warning("The installed model is not used: %s", error)
        return None
    return bundle if bundle.trained_until_s <= now_s else None


def _history(
    state: Path | None, from_s: int, now_s: int
) -> tuple[Readings, Iterable[WeatherRun], list[WeatherRun]]:
    """Return the stored readings, the older weather runs and the recent ones.

    The older runs are only learned from, and come as a stream. The recent runs may still cover
    today.
    """
    if state is None:
        return to_readings(()), (), []
    recent_s = max(from_s, now_s - _REACH_S)
    older, recent = stream_runs(state, from_s, recent_s), stream_runs(state, recent_s, now_s)
    return read_readings(state, from_s, now_s), older, list(recent)


def _fetch(config: Config, now_s: int) -> tuple[list[WeatherRun], list[str]]:
    outcomes = fetch_now(config.site, config.weather, now_s)
    for outcome in outcomes:
        for problem in filter(None, (outcome.error, *outcome.remarks)):
            log.warning("%s: %s", outcome.name, problem)
    runs = [run for outcome in outcomes for run in outcome.runs]
    return runs, [outcome.credit for outcome in outcomes if outcome.runs]


def _first_slot_s(site: Site, now_s: int, step_s: int) -> int:
    """Return the start of the step that contains now.

    Steps count from local midnight. The exception is a `now_s` that starts a step counted from
    midnight UTC, as a backtest's times do.
    """
    if now_s % step_s == 0:
        return now_s
    midnight_s = local_midnight(now_s, site.timezone)
    return floor_to(max(midnight_s + floor_to(now_s - midnight_s, step_s), now_s - DAY_S), SLOT_S)


def _show(form: str, site: Site, forecast: Forecast, slots: Slots) -> None:
    past = forecast.past_weather(slots.step_s, slots.start_s)[: len(slots.power_w)]
    if form == "json":
        payload = payloads.series(site.name, forecast.issued_s, forecast.basis, slots, past)
        print(payloads.encode(payload).decode())
    elif form == "csv":
        issue_s = np.full(len(slots.power_w), forecast.issued_s)
        band = {0.1: slots.p10_w, 0.5: slots.p50_w, 0.9: slots.p90_w}
        rows = Forecasts(issue_s, slots.time_s, slots.step_s, slots.power_w, band)
        write_forecasts(rows, sys.stdout, {"past_weather": past} if past.any() else None)
    else:
        unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        print(terminal.render(site, forecast, slots, unicode))


def _basis(site: Site, forecaster: Forecaster, forecast: Forecast) -> str:
    basis, days = forecast.basis, forecaster.report().days_learned
    parts = [f"{site.capacity_w / 1000:g} kWp", f"times in {site.timezone}"]
    if basis.sources:
        parts.append(
            f"weather from {', '.join(basis.sources)} ({age(basis.weather_age_s or 0)} old)"
        )
    parts.append(f"{days} days learned" if days else "nothing learned yet")
    if basis.model:
        parts.append(f"model {basis.model}")
    return f"{'; '.join(parts)}."
