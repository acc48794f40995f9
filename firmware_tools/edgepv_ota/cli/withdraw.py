"""Withdraw bundles for good. At its next update, each gateway returns to its previous bundle.

example:
  edgepv-ota withdraw repo roof-2026-05-30 --keys keys
"""

import argparse

from edgepv_ota.cli.publisher import add_signing_arguments, opened, report_expiry, term_from
from edgepv_ota.keys import load_key
from edgepv_ota.releases import find_releases
from edgepv_ota.repository import commit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_signing_arguments(parser)
    parser.add_argument(
        "models", nargs="+", metavar="MODEL", help="a model's name, a bundle, or a folder of them"
    )


def run(args: argparse.Namespace) -> None:
    with opened(args) as repository:
        key = load_key(args.keys, "signing", repository.root)
        found = find_releases(repository.channels, args.models)
        channels = dict(repository.channels)
        for path, release in found:
            channels[path] = channels[path].without(release)
        published = commit(repository, channels, key, term_from(args))
    for path, release in found:
        print(f"{release.name} is withdrawn from {path.removesuffix('.json')}")
    report_expiry(published)
