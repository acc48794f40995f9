"""Write a site.toml. Unless --lat, --lon and --kwp are all given, it asks questions.

examples:
  edgepv init
  edgepv init --device 192.168.1.20
  edgepv init --home-assistant http://homeassistant.local:8123
  edgepv init --lat 45.17 --lon 5.7 --kwp 4.5 --meter opendtu --output evcc
"""

import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from edgepv.cli.device import device_tables
from edgepv.cli.init_arrays import divided
from edgepv.cli.init_home_assistant import Found, look_up
from edgepv.cli.questions import ask_for, ask_password
from edgepv.cli.site_flags import (
    Tables,
    add_site_arguments,
    parse_broker,
    parse_number,
    site_tables,
)
from edgepv.commands.dispatch import argument
from edgepv.commands.state_flag import is_service_config
from edgepv.config import Config, parse_config
from edgepv.config.advice import advise, size_doubt
from edgepv.config.outputs import FORMATS, HttpConfig
from edgepv.config.presets import PRESETS
from edgepv.config.writing import to_toml
from edgepv.config.zones import place_name
from edgepv.core.errors import InputError
from edgepv.disk.files import write_atomically

_NO_METER = """
# With a meter of the panels' power, edgepv learns your roof. `edgepv check` finds the topic.
# [[meter]]
# preset = "opendtu"
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file", nargs="?", type=Path, default="site.toml", metavar="FILE", help="default: site.toml"
    )
    add("--force", action="store_true", help="replace the file if there is one")
    add("--name", help="the site's name in MQTT topics (default: roof)")
    add_site_arguments(parser)
    add = parser.add_argument_group("connections").add_argument
    add(
        "--broker",
        metavar="HOST[:PORT]",
        help="the MQTT broker; write mqtts://HOST for TLS (default: 127.0.0.1)",
    )
    add(
        "--username",
        help="the user name at the broker; the password is asked for, or read from stdin",
    )
    add("--password-file", metavar="FILE", help="a file that already holds the password")
    add(
        "--device",
        metavar="ADDRESS",
        help="the address of an inverter or meter; edgepv finds out how to read it",
    )
    add("--meter", metavar="PRESET", help=", ".join(PRESETS))
    add("--topic", help="the MQTT topic on which the roof's power is published")
    add("--output", action="append", metavar="FORMAT", help=", ".join(FORMATS))
    add("--http", type=argument(_address), metavar="HOST[:PORT]", help="the status page's address")
    group = parser.add_argument_group("taking the place and the sensors from Home Assistant")
    add = group.add_argument
    add(
        "--home-assistant",
        metavar="URL",
        help="Home Assistant's address; the token is asked for, or read from stdin",
    )
    add(
        "--entity",
        action="append",
        help="an inverter's sensor (default: those in the Energy settings)",
    )
    add(
        "--export-limit-kw",
        type=argument(parse_number),
        metavar="KW",
        help="the most that the site may export to the grid",
    )
    add(
        "--yes",
        action="store_true",
        help="accept the kWp that the statistics suggest, without asking",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--token-file", metavar="FILE", help="a file that already holds the token")
    add("--token-env", metavar="NAME", help="an environment variable that holds the token")


def run(args: argparse.Namespace) -> None:
    path: Path = args.file / "site.toml" if args.file.is_dir() else args.file
    if path.exists() and not args.force:
        raise InputError(f"{path} exists; edit it, name another file, or add --force")
    _check_flags(args)
    found = look_up(args, path) if args.home_assistant else None
    args.device_tables = device_tables(args.device) if args.device else None
    password = ask_for(args) if None in (args.lat, args.lon, args.kwp) else ask_password(args)
    if password:
        args.password_file = f"credentials/{path.stem}-mqtt"
    tables = site_tables(args, args.name or "roof") | _connections(args)
    if found:
        text = to_toml(_with_home_assistant(tables, found, args)) + found.remarks
    else:
        text = to_toml(tables) + ("" if tables["meter"] else _NO_METER)
    config = parse_config(text, path.absolute().parent)

    path.parent.mkdir(parents=True, exist_ok=True)
    _keep_secret(config.mqtt.password_file, password)
    if found and config.home_assistant:
        _keep_secret(config.home_assistant.token_file, found.token)
    write_atomically(path, text.encode())
    for notice in advise(config):
        print(f"Warning: {notice.message}", file=sys.stderr)
    site = config.site
    place = place_name((site.latitude, site.longitude))
    kwp = site.capacity_w / 1000
    size = f"{kwp / 1000:g} megawatts" if size_doubt(kwp) else f"{kwp:g} kWp"
    print(f"Wrote {path}: {size} at {place}, time zone {site.timezone}.")
    if found:
        print(_for_the_integration(config, found))
    if found and is_service_config(path):
        print("Next: sudo systemctl start edgepv")
    else:
        print(f"Next: edgepv {'run' if found else 'check'} {shlex.quote(str(path))}")


def _check_flags(args: argparse.Namespace) -> None:
    if args.home_assistant and (args.meter or args.topic):
        raise InputError("with --home-assistant, name the meter with --entity")
    if args.device and (args.home_assistant or args.meter or args.topic):
        raise InputError("--device is the meter; leave out --home-assistant, --meter and --topic")
    if args.export_limit_kw is not None and not (args.home_assistant or args.device):
        raise InputError("--export-limit-kw goes with --home-assistant URL or --device ADDRESS")
    for name in ("entity", "token_file", "token_env"):
        if getattr(args, name) is not None and not args.home_assistant:
            raise InputError(f"--{name.replace('_', '-')} goes with --home-assistant URL")


def _keep_secret(path: Path | None, secret: str | None) -> None:
    if path and secret:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        write_atomically(path, secret.encode() + b"\n", 0o600)


def _address(text: str) -> HttpConfig:
    try:
        parts = urlsplit(f"//{text}")
        return HttpConfig(
            parts.hostname or "", HttpConfig.port if parts.port is None else parts.port
        )
    except ValueError:
        raise InputError("give a host with or without a port, such as 0.0.0.0:8765") from None


def _with_home_assistant(tables: Tables, found: Found, args: argparse.Namespace) -> Tables:
    tables = {name: each for name, each in tables.items() if name != "meter"} | found.tables
    tables["site"]["altitude_m"] = found.altitude_m
    if found.inverters:
        tables["array"] = divided(tables["array"][0], found.inverters)
    if not (args.http or found.is_local):  # Home Assistant must be able to reach the forecast
        tables["http"]["host"] = "0.0.0.0"
    return tables


def _for_the_integration(config: Config, found: Found) -> str:
    http = config.http or HttpConfig()
    if http.host != "0.0.0.0":
        return f"Give Home Assistant's edgepv integration this address: {http.url}"
    url = replace(http, host=found.own_address).url
    return f"Give Home Assistant's edgepv integration this address, open to your network: {url}"


def _connections(args: argparse.Namespace) -> Tables:
    login = {"username": args.username, "password_file": args.password_file}
    http = args.http or HttpConfig()
    tables: Tables = {
        "weather": [{"provider": "open-meteo"}],
        "mqtt": parse_broker(args.broker or "127.0.0.1") | login,
        "http": {"host": http.host, "port": http.port},
        "output": [{"format": name} for name in args.output or ()],
        "meter": [{"preset": args.meter, "topic": args.topic}] if args.meter or args.topic else [],
    }
    if args.device_tables:
        first, *others = args.device_tables
        tables["meter"] = [first | {"export_limit_kw": args.export_limit_kw}, *others]
    if (args.device or args.home_assistant) and not (args.broker or args.username or args.output):
        del tables["mqtt"]
    return tables
