"""Try the config, the weather services, the broker and the meters, and say what is wrong.

If no meter works, the MQTT topics that look like solar power are listed. A meter's sign and unit
can be checked only in daylight. The exit status is 1 if anything is marked FAIL.

examples:
  edgepv check site.toml
  edgepv check site.toml --listen 6min
  edgepv check --device 192.168.1.20
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from edgepv.cli.check_meters import LISTEN_S, meter_lines
from edgepv.cli.device import device_lines
from edgepv.cli.verdicts import FAIL, HINT, OK, WARN, Line, show
from edgepv.commands.dispatch import argument
from edgepv.config import Config, load_config
from edgepv.config.advice import advise
from edgepv.config.zones import place_name
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import direction_name
from edgepv.core.times import HOUR_S, parse_duration
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.connections.nudge import Nudge
from edgepv.daemon.connections.wiring import Wiring
from edgepv.daemon.timing.clock import SystemClock
from edgepv.outputs import ems
from edgepv.physics.power import orientation
from edgepv.weather.ledger import LedgerEntry
from edgepv.weather.polling import fetch_now
from edgepv.weather.satellite_polling import SatellitePolling, reason_not_to_ask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", nargs="?", type=Path, metavar="SITE.toml", help="the config")
    parser.add_argument(
        "--device",
        metavar="ADDRESS",
        help="find out how this inverter or meter can be read, and print its [[meter]] table",
    )
    parser.add_argument(
        "--listen",
        type=argument(parse_duration),
        metavar="DURATION",
        help=f"the longest wait for the meters (default: {LISTEN_S}s, or longer while a device is "
        "still being asked)",
    )


def run(args: argparse.Namespace) -> int:
    if args.config is None and args.device is None:
        raise InputError("give SITE.toml, or --device ADDRESS")
    config = args.config and load_config(args.config)
    failed = show(chain(_config(config), _parts(config, args.listen))) if config else False
    return int((args.device is not None and show(device_lines(args.device))) or failed)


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
        yield (
            WARN,
            "weather",
            (
                "No service is configured, so the forecast follows the clouds only for the next "
                "hours. Add a [[weather]] table."
            ),
        )
    now_s = time.time()
    for outcome in fetch_now(config.site, config.weather, now_s, fallbacks=True):
        if outcome.error:
            yield FAIL, "weather", f"{outcome.name}: {outcome.error}"
        for weather in outcome.runs:
            hours = (weather.time_s[-1] + weather.step_s - now_s) / HOUR_S
            yield OK, "weather", f"{weather.source}: {hours:.0f} h ahead"
        for remark in outcome.remarks:
            yield WARN, "weather", f"{outcome.name}: {remark}"


def _satellite(config: Config) -> Iterator[Line]:
    """Ask once for yesterday's satellite data.

    The forecast works without these data, so a problem here is never marked FAIL.
    """
    source = config.satellite.source(config.weather)
    if source and not reason_not_to_ask(config.site, source):
        polling = SatellitePolling(config.site, source, LedgerEntry(), lambda: None)
        polling.poll(int(time.time()))
        status = polling.status()
        yield OK if status.state == "working" else HINT, "satellite", status.message


def _parts(config: Config, listen_s: int | None) -> Iterator[Line]:
    """Try the weather services and the meters, and list the outputs.

    They are set up by the daemon's own code, so that the check and the daemon cannot disagree.
    """
    with tempfile.TemporaryDirectory() as folder:
        state, clock = Path(folder), SystemClock()
        try:
            wiring = Wiring(config, state, clock, Alerts(clock), Nudge(state), lambda: None)
        except EdgepvError as error:
            yield FAIL, "config", str(error)
            return
        yield from _weather(config)
        yield from _satellite(config)
        yield from meter_lines(config, wiring.sources, listen_s)
        yield from _outputs(config)


def _outputs(config: Config) -> Iterator[Line]:
    """List the addresses to give the EMS. The outputs themselves are not tried."""
    root = config.mqtt.root_topic(config.site.name)
    topics = f"{root}/forecast, nowcast, summary and health"
    yield HINT, "publishes", topics if config.needs_broker else "without a broker"
    for output in config.outputs:
        yield HINT, "", f"{output.format}: {ems.whereabouts(config, output)}"
    if config.http:
        yield HINT, "", f"status page: {config.http.url}"
