"""Make a repository of static files, and the keys that sign it.

Each gateway needs REPO/metadata/1.root.json as its trusted_root. Keep the keys out of REPO, and
back them up: if the root key is lost, every gateway must be given a new trusted_root by hand.

example:
  edgepv-ota init repo --keys keys --root-keys /media/stick/edgepv
"""

import argparse

from edgepv_ota.cli.publisher import add_signing_arguments, report_expiry, term_from
from edgepv_ota.repository import create


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_signing_arguments(parser, with_root=True)


def run(args: argparse.Namespace) -> None:
    root_keys = args.root_keys or args.keys
    repository = create(args.repository, args.keys, root_keys, term_from(args))
    print(f"Give each gateway {args.repository / 'metadata' / '1.root.json'} as its trusted_root.")
    print(f"The root key, {root_keys / 'root-*.pem'}, is needed only to rotate: keep it offline.")
    report_expiry(repository)
