"""Sign bundles, and offer each to the site that it was trained for, or one bundle to a group.

With --share, only some gateways are offered theirs. Publish again without it to reach the rest.

example:
  edgepv-ota publish repo bundles/ --keys keys --share 10
"""

import argparse
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.config.update import check_group
from edgepv.core.errors import InputError
from edgepv_ota.channels import Channel
from edgepv_ota.cli.publisher import add_signing_arguments, opened, report_expiry, term_from
from edgepv_ota.keys import load_key
from edgepv_ota.releases import address, find_bundles
from edgepv_ota.repository import add_file, commit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_signing_arguments(parser)
    parser.add_argument(
        "bundles", type=Path, nargs="+", metavar="BUNDLE", help="a bundle, or a folder of *.bundle"
    )
    parser.add_argument(
        "--group",
        type=argument(check_group),
        metavar="NAME",
        help="offer the bundle to the gateways with this [update] group, whatever site it names",
    )
    parser.add_argument(
        "--share",
        type=argument(_parse_share),
        default=100.0,
        metavar="PERCENT",
        help="reach only this %% of the gateways, always the same ones first (default: 100)",
    )


def _parse_share(text: str) -> float:
    try:
        if 1 <= (share := float(text.removesuffix("%"))) <= 100:
            return share
    except ValueError:
        pass
    raise InputError(f"{text[:20]!r} is not a percentage from 1 to 100")


def run(args: argparse.Namespace) -> None:
    candidates = find_bundles(args.bundles)
    chosen = address(candidates, args.group, args.share)
    with opened(args) as repository:
        key = load_key(args.keys, "signing", repository.root)
        channels = dict(repository.channels)
        for path, candidate in chosen.items():
            channels[path] = channels.get(path, Channel()).with_release(candidate.release)
        for candidate in chosen.values():
            add_file(repository, candidate.release.target, candidate.read())
        published = commit(repository, channels, key, term_from(args))
    for candidate in chosen.values():
        to = f"{args.share:g} % of group {args.group}" if args.group else candidate.site
        print(f"{candidate.release.name} goes to {to}")
    if args.share < 100:
        print("Publish again without --share to reach the rest.")
    report_expiry(published)
