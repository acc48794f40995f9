"""Write one HTML report with every method side by side on a site folder.

The report shows the errors by lead time and by month, some sample days, and how reliable the
uncertainty bands are. It also repeats the methods of two papers: the gap model of Delinchant
et al. and the autoregression (MAR) of Marikkar et al. With the neural networks, it takes a few
minutes for each year of history.

example:
  edgepv-train compare roof/ --report roof.html
"""

import argparse
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import parse_duration
from edgepv.disk.files import write_atomically
from edgepv.history.observed import read_folder_to_replay
from edgepv_training.cli.fit import add_seed_argument, require_writable
from edgepv_training.compare import compare
from edgepv_training.progress import steps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a site folder")
    add("--report", type=Path, required=True, metavar="FILE", help="the HTML file to write")
    add(
        "--retrain",
        type=argument(parse_duration),
        default="90d",
        help="how often to fit a new bundle (default: 90d)",
    )
    add("--no-networks", action="store_true", help="leave the networks out, which is faster")
    add_seed_argument(parser)


def run(args: argparse.Namespace) -> None:
    require_writable(args.report)
    folder = read_folder_to_replay(args.folder)
    try:
        with steps() as announce:
            page = compare(folder, args.retrain, not args.no_networks, args.seed, announce)
    except InputError as error:
        raise InputError(f"{args.folder}: {error}") from None
    write_atomically(args.report, page.encode())
    print(f"wrote {args.report}")
