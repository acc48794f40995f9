"""Write a site.toml, from flags or, without --lat, --lon and --kwp, by asking.

examples:
  edgepv init
  edgepv init --lat 45.17 --lon 5.7 --kwp 4.5 --meter opendtu --output evcc
"""

import argparse
import shlex
import sys
from pathlib import Path

from edgepv.cli.questions import ask_for, ask_password
from edgepv.cli.site_flags import Tables, add_site_arguments, parse_broker, site_tables
from edgepv.config import parse_config
from edgepv.config.advice import advise, size_doubt
from edgepv.config.outputs import FORMATS, HttpConfig
from edgepv.config.presets import PRESETS
from edgepv.config.writing import to_toml
from edgepv.config.zones import place_name
from edgepv.core.errors import InputError
from edgepv.disk.files import write_atomically

_NO_METER = """
# With the roof's live power edgepv learns it. `edgepv check` finds the topic.
# [[meter]]
# preset = "opendtu"
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file", nargs="?", type=Path, default="site.toml", metavar="FILE", help="default: site.toml"
    )
    add("--force", action="store_true", help="replace the file if there is one")
    add("--name", help="the site's name in topics (default: roof)")
    add_site_arguments(parser)
    add = parser.add_argument_group("connections").add_argument
    add("--broker", metavar="HOST[:PORT]", help="default: 127.0.0.1; mqtts://HOST for TLS")
    add("--username", help="at the broker; the password is asked for, or read from stdin")
    add("--password-file", metavar="FILE", help="a file that already holds the password")
    add("--meter", metavar="PRESET", help=", ".join(PRESETS))
    add("--topic", help="where the roof's power is published")
    add("--output", action="append", metavar="FORMAT", help=", ".join(FORMATS))


def run(args: argparse.Namespace) -> None:
    path: Path = args.file / "site.toml" if args.file.is_dir() else args.file
    if path.exists() and not args.force:
        raise InputError(f"{path} exists; edit it, name another file, or add --force")
    password = ask_for(args) if None in (args.lat, args.lon, args.kwp) else ask_password(args)
    name = args.name or "roof"
    if password:
        args.password_file = f"credentials/{path.stem}-mqtt"
    text = to_toml(site_tables(args, name) | _connections(args))
    if not (args.meter or args.topic):
        text += _NO_METER
    config = parse_config(text, path.absolute().parent)

    path.parent.mkdir(parents=True, exist_ok=True)
    if password and (secret := config.mqtt.password_file):
        secret.parent.mkdir(mode=0o700, exist_ok=True)
        write_atomically(secret, password.encode() + b"\n", 0o600)
    write_atomically(path, text.encode())
    for notice in advise(config):
        print(f"Warning: {notice.message}", file=sys.stderr)
    site = config.site
    place = place_name((site.latitude, site.longitude))
    kwp = site.capacity_w / 1000
    size = f"{kwp / 1000:g} megawatts" if size_doubt(kwp) else f"{kwp:g} kWp"
    print(f"Wrote {path}: {size} at {place}, time zone {site.timezone}.")
    print(f"Next: edgepv check {shlex.quote(str(path))}")


def _connections(args: argparse.Namespace) -> Tables:
    login = {"username": args.username, "password_file": args.password_file}
    return {
        "weather": [{"provider": "open-meteo"}],
        "mqtt": parse_broker(args.broker or "127.0.0.1") | login,
        "http": {"host": HttpConfig.host, "port": HttpConfig.port},
        "output": [{"format": name} for name in args.output or ()],
        "meter": [{"preset": args.meter, "topic": args.topic}] if args.meter or args.topic else [],
    }
