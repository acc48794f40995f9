"""What `edgepv init` asks. A wrong or doubtful answer is explained and asked for again."""

import argparse
import getpass
import re
import sys
from collections.abc import Callable
from typing import TypeVar

from edgepv.cli.device import device_tables
from edgepv.cli.site_flags import check_place, parse_broker, parse_number
from edgepv.config.advice import azimuth_doubt, limit_doubt, size_doubt, slip_from_machine
from edgepv.config.meter_kinds import EntityMeter, MqttMeter
from edgepv.config.outputs import FORMATS, OutputConfig
from edgepv.config.presets import PRESETS
from edgepv.config.tables import one_of
from edgepv.config.zones import guess_zone
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Array, Inverter, Site, parse_azimuth

T = TypeVar("T")


def ask_for(args: argparse.Namespace) -> str | None:
    """Fill in what the flags left open. Returns the broker's password, if one was typed."""
    print(
        "Press Enter to take the answer in [brackets], or to skip an optional question.",
        file=sys.stderr,
    )
    _ask_site(args)
    if args.kwp is None:
        _ask_arrays(args)
    if args.inverter_kw is None:
        args.inverter_kw = _optional(
            "The inverter's limit in kW",
            _doubting(_inverter_kw, lambda limit_kw: limit_doubt(limit_kw, sum(args.kwp))),
        )
    password = None if args.device else _ask_broker(args)
    if not (args.meter or args.topic or args.device):
        _ask_meter(args)
    if not args.output:
        args.output = _optional(f"Forecast for ({', '.join(FORMATS)})", _formats)
    if args.device:  # only the outputs need a broker
        password = _ask_broker(args) if args.output else ask_password(args)
    return password


def _ask_site(args: argparse.Namespace) -> None:
    def place(text: str) -> tuple[float, float]:
        parts = re.split(r"[,;]?\s+|;|,(?=-?\d+\.)", text)
        if len(parts) != 2:
            raise InputError("give two numbers, as a map shows them: 45.17, 5.7")
        latitude, longitude = map(parse_number, parts)
        check_place(latitude, longitude)
        return latitude, longitude

    def site(name: str = "roof", timezone: str = "UTC") -> Site:
        return Site(name, args.lat, args.lon, timezone, (Array(1),))

    if None in (args.lat, args.lon):
        question = "Latitude and longitude, such as 45.17, 5.7"
        args.lat, args.lon = _ask(question, _doubting(place, slip_from_machine))
    check_place(args.lat, args.lon)
    if not args.timezone:
        zone = guess_zone((args.lat, args.lon))
        args.timezone = _ask("Time zone", lambda text: site(timezone=text).timezone, zone)
    args.name = args.name or _ask("A name for the site", lambda text: site(text).name, "roof")


def ask_kwp(suggested: float | None) -> float:
    return _ask(
        "The panels' kWp", _doubting(_kwp, size_doubt), f"{suggested:g}" if suggested else ""
    )


def ask_whether(question: str) -> bool:
    """Ask a yes-or-no question. Only an answer that begins with a y means yes."""
    print(f"{question} [no]: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower().startswith("y")


def ask_entities() -> list[str]:
    def entities(text: str) -> list[str]:
        return [EntityMeter(entity=word).name for word in re.split(r"[,\s]+", text)]

    return _ask("The sensor of the panels' power, or one for each inverter", entities)


def _kwp(text: str) -> float:
    return Array(parse_number(re.sub(r"(?i)kwp?$", "", text))).kwp


def _ask_arrays(args: argparse.Namespace) -> None:
    def tilt(text: str) -> float | None:
        return Array(1, parse_number(text)).tilt

    def azimuth(text: str) -> float:
        return Array(1, None, parse_azimuth(text)).azimuth or 0

    degrees = _doubting(azimuth, lambda value: azimuth_doubt(value, args.lat))

    def direction(text: str) -> float:
        return azimuth(text) if text[0].isalpha() else degrees(text)  # a letter is no mistake

    sure_size = _doubting(_kwp, size_doubt)
    args.kwp, args.tilt, args.azimuth = [], [], []
    kwp: float | None = _ask("The first roof face: its panels' kWp", sure_size)
    while kwp is not None:
        args.kwp.append(kwp)
        args.tilt.append(_optional("  Tilt in degrees, 0 is flat", tilt))
        args.azimuth.append(_optional("  It faces (S, SE, ... or compass degrees)", direction))
        kwp = _optional("Another roof face: its kWp", sure_size)


def _ask_broker(args: argparse.Namespace) -> str | None:
    def address(text: str) -> str:
        parse_broker(text)
        return text

    args.broker = args.broker or _ask("MQTT broker", address, "127.0.0.1")
    args.username = args.username or _optional("  User name", str)
    return ask_password(args)


def ask_password(args: argparse.Namespace) -> str | None:
    """Ask for the broker's password, unless there is no user name or a file holds the password.

    A script can pipe the password in.
    """
    if not args.username or args.password_file:
        return None
    return ask_secret(f"  Password of {args.username}")


def ask_secret(question: str) -> str | None:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        return getpass.getpass(f"{question}: ")
    except EOFError:
        return None


def _ask_meter(args: argparse.Namespace) -> None:
    def topic(text: str) -> str | None:
        return MqttMeter(preset=args.meter, topic=text).topic

    def meter(text: str) -> str | None:
        if not re.search(r"[.:]", text):
            return one_of("meter", text, PRESETS)
        try:
            args.device_tables = device_tables(text)
        except EdgepvError as error:
            raise InputError(str(error)) from None
        return None

    print(f"Meters: {', '.join(PRESETS)}; or the inverter's address.", file=sys.stderr)
    print("If you skip this, `edgepv check` looks for your meter on the broker.", file=sys.stderr)
    args.meter = _optional("Meter", meter)
    if args.meter and (preset := PRESETS[args.meter]).has_default:
        args.topic = _ask("  Its topic", topic, preset.topic)
    elif args.meter:
        args.topic = _ask(f"  Its topic, such as {preset.topic}", topic)


def _inverter_kw(text: str) -> float:
    return Inverter("main", parse_number(re.sub(r"(?i)kw$", "", text))).max_kw


def _formats(text: str) -> list[str]:
    words = re.split(r"[,\s]+", re.sub(r"(?i)home assistant", "home-assistant", text))
    return [OutputConfig(word).format for word in words if word]


def _doubting(parse: Callable[[str], T], doubt: Callable[[T], str | None]) -> Callable[[str], T]:
    """Wrap `parse` so that a doubtful answer is refused once, and accepted if it is repeated."""
    doubted: list[T] = []

    def sure(text: str) -> T:
        value = parse(text)
        if value not in doubted and (reason := doubt(value)):
            doubted.append(value)
            raise InputError(f"{reason} If it is right, give it again.")
        return value

    return sure


def _ask(question: str, parse: Callable[[str], T], default: str = "") -> T:
    while True:
        print(
            f"{question}{f' [{default}]' if default else ''}: ", end="", file=sys.stderr, flush=True
        )
        line = sys.stdin.readline()
        if not line:
            print(file=sys.stderr)
            raise InputError("no answer came; without a terminal, give --lat, --lon and --kwp")
        try:
            return parse(line.strip() or default)
        except InputError as error:
            print(f"  {error}", file=sys.stderr)


def _optional(question: str, parse: Callable[[str], T]) -> T | None:
    return _ask(f"{question} (optional)", lambda text: parse(text) if text else None)
