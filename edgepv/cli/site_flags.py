"""Describing a site by flags, for `init` and for a `forecast` without a config."""

import argparse
import sys
from typing import Any
from urllib.parse import urlsplit

from edgepv.commands.dispatch import argument
from edgepv.config.advice import slip_from_machine
from edgepv.config.zones import guess_zone
from edgepv.core.errors import InputError
from edgepv.core.site import parse_azimuth, require_range

Tables = dict[str, Any]


def parse_number(text: str) -> float:
    """Parse a number with a decimal point or comma, as typed or as pasted from a map."""
    try:
        return float(text.strip().rstrip("°,").replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(f"{text[:20]!r} is not a number") from None


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the site (repeat --kwp, --tilt and --azimuth for each roof face)"
    )
    number, add = argument(parse_number), group.add_argument
    add("--lat", type=number, metavar="DEG", help="latitude; south is negative")
    add("--lon", type=number, metavar="DEG", help="longitude; west is negative")
    add("--timezone", metavar="NAME", help="such as Europe/Paris (default: guessed)")
    add("--kwp", type=number, action="append", help="the panels' rated power in kW")
    add("--tilt", type=number, action="append", metavar="DEG", help="0 is flat, 90 is a wall")
    add(
        "--azimuth",
        type=argument(parse_azimuth),
        action="append",
        metavar="DEG",
        help="the direction that the panels face: 90 or E, 180 or S, 270 or W",
    )
    add("--inverter-kw", type=number, metavar="KW", help="the most that the inverter delivers")


def given_site_flags(args: argparse.Namespace) -> list[str]:
    names = ("lat", "lon", "timezone", "kwp", "tilt", "azimuth", "inverter_kw")
    return [f"--{name.replace('_', '-')}" for name in names if getattr(args, name) is not None]


def check_place(latitude: float, longitude: float) -> None:
    require_range("latitude", latitude, -90, 90, "; is it swapped with longitude?")
    require_range("longitude", longitude, -180, 180, " (west is negative)")


def _likely_zone(latitude: float, longitude: float) -> str:
    if doubt := slip_from_machine((latitude, longitude)):
        print(f"Warning: {doubt}", file=sys.stderr)
    return guess_zone((latitude, longitude))


def site_tables(args: argparse.Namespace, name: str) -> Tables:
    """Return the tables of `site.toml` that the flags describe. None marks a key to leave out."""
    check_place(args.lat, args.lon)
    count = len(args.kwp)
    tilts, azimuths = args.tilt or [None], args.azimuth or [None] * count
    if len(tilts) not in (1, count) or len(azimuths) != count:
        raise InputError("give one --azimuth for each --kwp, and one --tilt for each or for all")
    inverter = None if args.inverter_kw is None else "main"
    return {
        "site": {
            "name": name,
            "latitude": args.lat,
            "longitude": args.lon,
            "timezone": args.timezone or _likely_zone(args.lat, args.lon),
        },
        "array": [
            {"kwp": kwp, "tilt": tilt, "azimuth": azimuth, "inverter": inverter}
            for kwp, tilt, azimuth in zip(args.kwp, tilts * count, azimuths, strict=False)
        ],
        "inverter": [{"name": inverter, "max_kw": args.inverter_kw}] if inverter else [],
    }


def parse_broker(address: str) -> Tables:
    try:
        url = urlsplit(address if "://" in address else f"mqtt://{address}")
        if url.scheme in ("mqtt", "tcp", "mqtts", "ssl") and url.hostname and not url.username:
            tls = url.scheme in ("mqtts", "ssl")
            port = url.port or (8883 if tls else 1883)
            return {"host": url.hostname, "port": port, "tls": tls or None}
    except ValueError:
        pass
    raise InputError("give the broker as a host with or without a port, such as 192.168.1.10:1883")
