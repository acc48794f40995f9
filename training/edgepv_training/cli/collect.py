"""Keep a site folder for each gateway that sends to the installer's broker, until it is stopped.

OFFICE.toml holds an [uplink] table with the office's login. The gateways send what the office has
missed, so it may run all the time or only now and then. SIGTERM and Ctrl-C stop it cleanly.

example:
  edgepv-train collect office.toml --out sites/
"""

import argparse
import logging
import signal
from pathlib import Path

from edgepv.config import MAX_CONFIG_BYTES
from edgepv.config.mqtt import UplinkConfig
from edgepv.config.syntax import parse_toml
from edgepv.config.tables import build, known_keys
from edgepv.core.errors import InputError
from edgepv.disk.text import read_text
from edgepv_training.office.collector import Collector


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("office", type=Path, metavar="OFFICE.toml")
    add("--out", type=Path, required=True, metavar="SITES", help="the folder of site folders")


def run(args: argparse.Namespace) -> None:
    broker = read_office(args.office)
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file; --out takes a folder")
    for name in ("edgepv", "edgepv_training"):
        logging.getLogger(name).setLevel(logging.INFO)
    collector = Collector(broker, args.out)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: collector.stop())
    collector.run()


def read_office(path: Path) -> UplinkConfig:
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        tables = known_keys(parse_toml(text), ["uplink"])
        if not tables:
            raise InputError("[uplink] is missing; it names the broker and the office's login")
        return build(UplinkConfig, tables["uplink"], path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
