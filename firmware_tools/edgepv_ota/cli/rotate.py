"""Replace the signing key, which may be lost or stolen, and renew the root for five years.

This needs the root key. Gateways follow by themselves, however many rotations they missed.

example:
  edgepv-ota rotate repo --keys keys --root-keys /media/stick/edgepv
"""

import argparse

from edgepv_ota.cli.publisher import add_signing_arguments, opened, report_expiry, term_from
from edgepv_ota.keys import ROLES_OF, key_path
from edgepv_ota.repository import rotate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_signing_arguments(parser, with_root=True)
    parser.add_argument("--new-root-key", action="store_true", help="replace the root key as well")


def run(args: argparse.Namespace) -> None:
    folders = {"signing": args.keys, "root": args.root_keys or args.keys}
    with opened(args) as repository:
        rotated = rotate(repository, args.keys, folders["root"], args.new_root_key, term_from(args))
    for kind in ("signing", "root") if args.new_root_key else ("signing",):
        (keyid,) = rotated.root.roles[ROLES_OF[kind][0]].keyids
        print(f"The {kind} key is now {key_path(folders[kind], kind, keyid)}: back it up.")
    report_expiry(rotated)
