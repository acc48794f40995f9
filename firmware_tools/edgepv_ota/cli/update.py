"""Fetch this gateway's newest bundle, verify it, try it on recent history, and install it.

It reads the [update] table of SITE.toml. A running daemon starts to use the bundle by itself.
The exit status is 1 if the update is refused or fails. The gateway then keeps its current model.

example:
  edgepv-ota update /etc/edgepv/site.toml --from /media/stick/repo
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from edgepv.bundles.store import ModelStore
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.disk.folders import for_owner_of
from edgepv_ota.updater import CACHE_FOLDER, Gateway, update


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    add_state_argument(parser)
    parser.add_argument(
        "--from", dest="source", metavar="FOLDER|URL", help="use this instead of the [update] url"
    )


def run(args: argparse.Namespace) -> None:
    config = load_config(args.site)
    source = config.update
    if source is None:
        raise InputError(f"{args.site}: [update] is missing; it needs a url and a trusted_root")
    if args.source:
        url = args.source if "://" in args.source else str(Path(args.source).absolute())
        source = replace(source, url=url)
    state = state_dir(args.site, args.state)
    with for_owner_of(state, CACHE_FOLDER, ModelStore(state).folder.name):
        outcome = update(Gateway(config.site, source, args.site, state), int(time.time()))
    if outcome.result in ("refused", "failed"):
        raise EdgepvError(outcome.message)
    print(outcome.message)
