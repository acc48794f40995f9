"""Try the config, the weather services, the broker and the meters, and say what is wrong.

Without a working meter it lists the topics that look like solar power. A meter's sign and unit
can be judged only by day. The exit status is 1 if anything is marked FAIL.

examples:
  edgepv check site.toml
  edgepv check site.toml --listen 6min
"""

import argparse
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.config import Config, load_config
from edgepv.config.advice import advise
from edgepv.config.meter import MeterConfig
from edgepv.config.writing import to_toml
from edgepv.config.zones import place_name
from edgepv.core.errors import EdgepvError
from edgepv.core.site import Site, direction_name
from edgepv.core.times import HOUR_S, SLOT_S, floor_to, parse_duration
from edgepv.meter.doubts import BRIGHT_PU, doubt
from edgepv.meter.finding import Finder
from edgepv.meter.listening import Heard, listen
from edgepv.outputs import ems
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w, orientation
from edgepv.weather.polling import fetch_now

OK, WARN, FAIL, HINT = "ok", "warn", "FAIL", ""
_MAX_CANDIDATES = 5

# The verdict, what was tried, and what was found.
Line = tuple[str, str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml", help="the config")
    parser.add_argument(
        "--listen",
        type=argument(parse_duration),
        default="15s",
        metavar="DURATION",
        help="the longest wait for the meters (default: 15s)",
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    failed = False
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    found = chain(_config(config), _weather(config), _mqtt(config, args.listen), _outputs(config))
    for verdict, part, text in found:
        failed |= verdict == FAIL
        lines = text.splitlines()
        if len(lines) == 1:
            lines = textwrap.wrap(text, max(width - 17, 30), break_on_hyphens=False)
        print(f"{verdict:<6}{part:<10}" + f"\n{'':16}".join(lines), flush=True)
    return int(failed)


def _config(config: Config) -> Iterator[Line]:
    site = config.site
    place = place_name((site.latitude, site.longitude))
    yield OK, "config", f"{site.name}: {place}, {site.timezone}"
    for array in site.arrays:
        tilt, azimuth = orientation(array, site.latitude)
        text = f"{array.kwp:g} kWp facing {direction_name(azimuth)}, tilted {tilt:.0f}°"
        guessed = None in (array.tilt, array.azimuth)
        yield HINT, "", f"{text} (a guess, until it is learned)" if guessed else text
    for notice in advise(config):
        yield WARN, "config", notice.message
    if config.update and not config.update.trusted_root.is_file():
        yield FAIL, "update", f"trusted_root {config.update.trusted_root} is not a file"


def _weather(config: Config) -> Iterator[Line]:
    if not config.weather:
        yield WARN, "weather", "No service is configured, so the forecast sees only hours ahead."
    now_s = time.time()
    for outcome in fetch_now(config.site, config.weather, now_s, fallbacks=True):
        if outcome.error:
            yield FAIL, "weather", f"{outcome.name}: {outcome.error}"
        for weather in outcome.runs:
            hours = (weather.time_s[-1] + weather.step_s - now_s) / HOUR_S
            yield OK, "weather", f"{weather.source}: {hours:.0f} h ahead"
        for remark in outcome.remarks:
            yield WARN, "weather", f"{outcome.name}: {remark}"


def _mqtt(config: Config, listen_s: int) -> Iterator[Line]:
    finder = Finder(config.mqtt.prefix, [t for m in config.meters for t in m.wiring().topics])
    try:
        with listen(config, finder) as wait:
            yield OK, "broker", "{}:{}".format(*config.mqtt.address) + ", connected"
            if sys.stderr.isatty():
                print(f"{'':16}Listening for up to {listen_s} s...", file=sys.stderr)
            heard = wait(listen_s)
    except EdgepvError as error:
        yield FAIL, "broker", str(error)
        return
    clear_w = _clear_now_w(config.site)
    for meter, each in zip(config.meters, heard, strict=True):
        yield _meter(config, meter, each, finder, clear_w, listen_s)
    if not config.meters:
        yield WARN, "meter", "None is configured, so edgepv cannot learn this roof."
    if not config.meters or not all(each.values_w or each.problem for each in heard):
        yield from _candidates(finder)


def _clear_now_w(site: Site) -> float:
    """The most that a clear sky gives within a quarter hour of now."""
    now_s = floor_to(time.time(), SLOT_S)
    return float(clear_sky_w(site, compute_sun(site, now_s - 3 * SLOT_S, now_s + 3 * SLOT_S)).max())


def _meter(
    config: Config, meter: MeterConfig, heard: Heard, finder: Finder, clear_w: float, listen_s: int
) -> Line:
    capacity_w = config.site.capacity_w
    bright = clear_w > BRIGHT_PU * capacity_w
    topic = heard.topic or meter.wiring().topics[0]
    if heard.values_w:
        power_w = heard.values_w[-1]
        found = f"{topic}: {power_w:z,.{2 * (0 < abs(power_w) < 10)}f} W"
        if problem := doubt(meter, heard.values_w, capacity_w, clear_w):
            return FAIL if heard.live else WARN, "meter", f"{found}; {problem}"
        if not heard.live:
            return (
                WARN,
                "meter",
                f"{found}, but only as a retained message; try --listen 6min by day.",
            )
        if not bright:
            return OK, "meter", f"{found} (check sign and unit again by day)"
        if not any(heard.values_w):
            return WARN, "meter", f"{found}, though the sun is up. Is this the right topic?"
        return OK, "meter", f"{found}; a clear sky would give {clear_w:,.0f} W"
    if heard.problem:
        return FAIL if heard.unreadable else WARN, "meter", f"{topic}: {heard.problem}."
    if heard.topic:
        return (
            WARN,
            "meter",
            f"{topic}: the counter did not rise in {listen_s} s; try --listen 10min.",
        )
    silent = f"{topic}: nothing came in {listen_s} s."
    for each in finder.candidates():
        if meter.preset and each.table.get("preset") == meter.preset and each.sure:
            return FAIL, "meter", f'{silent} Did you mean topic = "{each.table["topic"]}"?'
    if nearest := finder.nearest(topic):
        return FAIL, "meter", f"{silent} Did you mean {nearest}?"
    asleep = "" if bright else "many sleep at night, and "
    cure = f"Check the topic. Or wait: {asleep}some send only every 5 minutes (--listen 6min)."
    return FAIL if bright else WARN, "meter", f"{silent} {cure}"


def _outputs(config: Config) -> Iterator[Line]:
    """Not tried: these are the addresses to give the EMS."""
    root = config.mqtt.root_topic(config.site.name)
    yield HINT, "publishes", f"{root}/forecast, nowcast, summary and health"
    for output in config.outputs:
        yield HINT, "", f"{output.format}: {ems.whereabouts(config, output)}"
    if config.http:
        yield HINT, "", f"status page: {config.http.url}"


def _candidates(finder: Finder) -> Iterator[Line]:
    found = finder.candidates()
    if not found:
        yield HINT, "", f"Nothing else among {finder.count} topics heard looks like solar power."
    for each in found[:_MAX_CANDIDATES]:
        value = "" if each.value is None else f" ({each.value:g})"
        table = textwrap.indent(to_toml({"meter": [each.table]}), "  ")
        yield HINT, "", f"{each.topic}{value} may be the roof. To use it:\n{table}"
