"""Watch the real daemon forecast a simulated house with a battery through one day.

It brings its own broker and weather service, needs no network, and ends by itself.

example:
  edgepv demo --duration 5min     # slowly, to look at the status page
"""

import argparse
import logging

from edgepv.commands.dispatch import argument
from edgepv.core.times import parse_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=argument(parse_duration),
        default="30s",
        help="how long the simulated day takes (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    from edgepv.demo.show import show  # late, so that --help works without the demo extra

    logging.getLogger("edgepv").setLevel(logging.ERROR)
    show(args.duration)
