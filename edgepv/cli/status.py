"""Show how the daemon is doing, what it expects and what it has learned.

A running daemon is asked through the broker, or over HTTP. Otherwise the state directory is read.

example:
  edgepv status site.toml
"""

import argparse
import json
import queue
import textwrap
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from edgepv.account.summary import CAUSE_NAMES
from edgepv.bundles.store import ModelStore
from edgepv.cli.saved_state import saved_forecaster
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import Config, load_config
from edgepv.config.advice import advise
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.notice import Notice
from edgepv.core.site import Site, is_control
from edgepv.core.times import HOUR_S, SLOT_S, parse_time
from edgepv.daemon.state.lock import is_running
from edgepv.forecaster.replay import feed
from edgepv.forecaster.report import is_worth_showing
from edgepv.history.store import FILE_NAME as HISTORY_FILE
from edgepv.history.store import Store, StoreError, read_readings, stream_runs
from edgepv.mqtt.broker import Connection
from edgepv.outputs import payloads
from edgepv.outputs.payloads import Payload
from edgepv.outputs.rivals import PAST_RIVAL_REMARK
from edgepv.outputs.snapshot import MEASURED_S, recent_span, take_snapshot
from edgepv.outputs.throttled import Throttled
from edgepv.outputs.units import Units, age, compare_errors, count_of
from edgepv.system.http import request
from edgepv.weather.satellite_polling import reason_not_to_ask

_RETAINED_WAIT_S = 2
_HTTP_WAIT_S = 10
Line = tuple[str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)


def run(args: argparse.Namespace) -> None:
    config, state = load_config(args.config), state_dir(args.config, args.state)
    running, has_history = is_running(state), (state / HISTORY_FILE).exists()
    lines, notices = None, []
    if running or not has_history:
        try:
            lines = _from_broker(config) if config.needs_broker else _from_http(config, running)
        except EdgepvError as error:
            notices.append(Notice("broker_unreachable", str(error)))
    if lines is None and not has_history:
        raise InputError(
            f"{state}: no daemon has run here; start `edgepv run {args.config}`, or name the "
            "daemon's state directory with --state"
        )
    if lines is None:
        unheard = ", but not heard on the broker" if config.needs_broker else ""
        verdict = f"running{unheard}" if running else "not running"
        lines = [("daemon", verdict), *_from_state(config, state, notices)]
    print(f"{config.site.name}, {config.site.capacity_w / 1000:g} kWp")
    for label, text in (*lines, *_history(config.site, state)):
        text = "".join(" " if is_control(letter) else letter for letter in text)
        print(textwrap.fill(text, 100, initial_indent=f"  {label:10}", subsequent_indent=" " * 12))


def _from_broker(config: Config) -> list[Line] | None:
    root = config.mqtt.root_topic(config.site.name)
    topics = [f"{root}/{name}" for name in ("status", "health", "summary")]
    arrivals: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
    with (
        Connection(config.mqtt, topics, lambda topic, data, _: arrivals.put((topic, data))),
        suppress(queue.Empty),
    ):
        heard: dict[str, bytes] = {}
        while len(heard) < len(topics):
            heard.update([arrivals.get(timeout=_RETAINED_WAIT_S)])
    status, health_json, summary_json = map(heard.get, topics)
    if status != b"online" or not health_json:
        return None
    return _published(config, health_json, summary_json, topics[1])


def _from_http(config: Config, running: bool) -> list[Line] | None:
    if not (config.http and running):
        return None
    url = config.http.url
    with suppress(EdgepvError):
        health, summary = (request(url + p, limit_s=_HTTP_WAIT_S) for p in ("health", "summary"))
        if health.status == summary.status == 200:
            return _published(config, health.body, summary.body, url)
    return None


def _published(
    config: Config, health_json: bytes, summary_json: bytes | None, place: str
) -> list[Line]:
    try:
        health, summary = json.loads(health_json), json.loads(summary_json or "null")
        # While the clock is unset there is no forecast, and the summary is an old one.
        current = summary if health["days_learned"] is not None else None
        published = _local(config.site, parse_time(health["issued"]))
        verdict = f"running (edgepv {health['version']}); last published {published}"
        return [("daemon", verdict), *_describe(config, health, current)]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise EdgepvError(f"{place} holds something that edgepv did not publish") from None


def _from_state(config: Config, state: Path, notices: list[Notice]) -> Iterator[Line]:
    """Describe the site from the state directory, without changing it or loading a bundle."""
    now_s = int(time.time())
    forecaster = saved_forecaster(config.site, None, state, now_s)
    unknown_s = forecaster.clock_s - HOUR_S, now_s
    feed(forecaster, read_readings(state, *unknown_s), stream_runs(state, *unknown_s), now_s)
    models = ModelStore(state)
    warnings = (*notices, *advise(config))
    measured = read_readings(state, now_s - MEASURED_S, now_s)
    snapshot = take_snapshot(config, forecaster, now_s, measured, warnings, models.outcome())
    with Store(state) as store:
        days = tuple(store.days(*recent_span(config.site, now_s)))
    satellite = reason_not_to_ask(config.site, config.satellite.source(config.weather))
    snapshot = replace(snapshot, recent_days=days, satellite=satellite)
    current = models.current()
    return _describe(config, payloads.health(snapshot) | {"model": current and current.name}, None)


def _energies(site: Site, summary: Payload) -> Iterator[Line]:
    """Yield the lines with the forecast energy of each day and each array.

    A daemon of 0.1.0, which may still be running after an upgrade, publishes no days or arrays.
    """
    units, days = Units.of(site), summary.get("days", [])

    def line(label: str, figures: Payload, prefix: str, day: Payload | None) -> Line:
        kwh, low, high = (units.energy(figures[f"{prefix}{k}kwh"]) for k in ("", "p10_", "p90_"))
        note = "; no weather forecast, so typical of the season"
        guessed = day is not None and day["basis"] == "season"
        return label, f"{kwh:>4} {units.energy_unit} ({low} to {high}){note * guessed}"

    today, tomorrow = days[:2] or (None, None)
    for label, day in (("today", today), ("remaining", None), ("tomorrow", tomorrow)):
        yield line(label, summary, f"{label}_", day)
    for day in days[2:]:
        yield line(f"{date.fromisoformat(day['date']):%a %d}", day, "", day)
    if len(arrays := summary.get("arrays", [])) > 1:
        for array in arrays:
            first, second = (units.energy(array[f"{key}_kwh"]) for key in ("today", "tomorrow"))
            yield "array", f"{array['name']}: {first} {units.energy_unit} today, {second} tomorrow"


def _throttled(site: Site, health: Payload) -> Iterator[Line]:
    units = Units.of(site)
    spans = {
        when: Throttled(figures["kwh"], figures["possible_kwh"])
        for when, key in (("today", "today"), ("in the last 30 days", "last_30_days"))
        if (figures := (health.get("throttled") or {}).get(key))
    }
    if any(span.is_worth_showing(site.capacity_w) for span in spans.values()):
        for label, (when, span) in zip(("throttled", ""), spans.items(), strict=False):
            yield label, (
                f"{units.energy(span.kwh)} {units.energy_unit} {when}, of about "
                f"{units.energy(span.possible_kwh)} that the roof could have made"
            )  # fmt: skip


def _account(site: Site, health: Payload) -> Iterator[Line]:
    units = Units.of(site)
    for label, key in (("yesterday", "yesterday"), ("30 days", "last_30_days")):
        figures = (health.get("energy") or {}).get(key)
        if not figures or figures["measured_kwh"] is None:
            continue
        parts = [f"{units.energy(figures['measured_kwh'])} {units.energy_unit} made"]
        if figures["expected_kwh"] is not None:
            parts[0] += f", {units.energy(figures['expected_kwh'])} expected"
        if losses := [
            f"{CAUSE_NAMES[cause].lower()} {units.energy(kwh)}"
            for cause, kwh in figures["lost_kwh"].items()
            if kwh and is_worth_showing(kwh, site.capacity_w)
        ]:
            parts.append(f"lost: {', '.join(losses)}")
        if figures["gap_days"]:
            parts.append(f"some readings are missing on {count_of(figures['gap_days'], 'day')}")
        yield label, "; ".join(parts)


def _rivals(health: Payload) -> Iterator[Line]:
    for name, rival in health.get("rivals", {}).items():
        own, other = rival["edgepv_rmse_pct"], rival["rmse_pct"]
        remark = f", {PAST_RIVAL_REMARK}" if rival.get("from_its_past") else ""
        yield "rival", (
            f"edgepv has {compare_errors(own, other)} {name}: {own:.1f} against {other:.1f} % of "
            f"kWp on the same hours of {count_of(rival['days'], 'day')}{remark}; "
            f"repeating yesterday gives {rival['yesterday_rmse_pct']:.1f} %"
        )  # fmt: skip


def _describe(config: Config, health: Payload, summary: Payload | None) -> Iterator[Line]:
    site = config.site
    if summary:
        yield from _energies(site, summary)
    yield from _throttled(site, health)
    yield from _account(site, health)
    weather_s, reading_s = health["weather_age_s"], health["reading_age_s"]
    sources = ", ".join(f"{name} {share:.0%}" for name, share in health["source_weights"].items())
    yield "weather", "none" if weather_s is None else f"{age(weather_s)} old; weights: {sources}"
    if satellite := health.get("satellite"):
        yield "satellite", satellite["message"]
    meter = "no readings" if reading_s is None else f"last reading {age(reading_s)} ago"
    if not config.meters:
        meter = "none; with a [[meter]] edgepv would learn the roof and follow the clouds"
    elif summary and (reading_s is None or reading_s > 2 * SLOT_S):
        meter += " (after a start, the first reading takes up to 10 minutes)"
    yield "meter", meter
    yield "model", health["model"] or "none is installed or needed; the gateway learns by itself"
    if update := health["update"]:
        yield "update", f"{_local(site, parse_time(update['time']))}: {update['message']}"
    if accuracy := health["accuracy"]:
        yield "accuracy", (
            f"day-ahead error {accuracy['rmse_pct']:.1f} % of kWp over {accuracy['days']} days; "
            f"repeating yesterday gives {accuracy['yesterday_rmse_pct']:.1f} %"
        )  # fmt: skip
    yield from _rivals(health)
    if (days := health["days_learned"]) is not None:
        yield "learned", f"from {count_of(days, 'day')}"
    yield from (("", notice["message"]) for notice in health["findings"])
    for notice in health["warnings"]:
        yield "WARNING", f"{notice['message']} [{notice['code']}]"


def _history(site: Site, state: Path) -> Iterator[Line]:
    with suppress(InputError, StoreError), Store(state) as store:
        span_s = store.span_s()
        held = (
            f"{_local(site, span_s[0])} to {_local(site, span_s[1])}" if span_s else "no readings"
        )
        yield "history", f"{held}; {store.path.stat().st_size / 1e6:.1f} MB in {state}"


def _local(site: Site, time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, ZoneInfo(site.timezone)):%Y-%m-%d %H:%M}"
