"""Install a bundle (a trained model) by hand, list the bundles, or go back to the one before.

A running daemon picks up the change by itself.

example:
  edgepv model install roof.bundle --site site.toml
  edgepv model rollback
"""

import argparse
import logging
import time
from pathlib import Path

from edgepv.bundles import MAX_BUNDLE_BYTES, read_manifest
from edgepv.bundles.store import ModelStore, Outcome
from edgepv.bundles.trial import Trial, run_trial
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.times import format_time
from edgepv.disk.folders import for_owner_of
from edgepv.disk.text import read_bytes

log = logging.getLogger(__name__)

_DEFAULT_SITES = (Path("site.toml"), Path("/etc/edgepv/site.toml"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, action, summary, example in (
        ("install", _install, "test a bundle, and use it if it passes", "install roof.bundle"),
        ("list", _list, "show the bundles and the last update's outcome", "list"),
        (
            "rollback",
            _roll_back,
            "return to the previous bundle, and never use the present one again",
            "rollback",
        ),
    ):
        sub = actions.add_parser(
            name, help=summary, description=summary, epilog=f"example: edgepv model {example}"
        )
        sub.set_defaults(action=action)
        if action is _install:
            sub.add_argument("bundle", type=Path, metavar="BUNDLE")
            sub.add_argument(
                "--force",
                action="store_true",
                help="install the bundle even if it forecasts worse than the present one",
            )
        sub.add_argument(
            "--site",
            type=Path,
            metavar="SITE.toml",
            help=f"default: {' or else '.join(map(str, _DEFAULT_SITES))}",
        )
        add_state_argument(sub)


def run(args: argparse.Namespace) -> None:
    args.site = args.site or next(filter(Path.exists, _DEFAULT_SITES), None)
    if args.site is None and args.state is None:
        raise InputError("there is no site.toml here; name it with --site, or give --state")
    if args.site is not None:
        load_config(args.site)
    args.state = state_dir(args.site or Path(), args.state)
    store = ModelStore(args.state)
    with for_owner_of(args.state, store.folder.name):
        args.action(args, store)


def _install(args: argparse.Namespace, store: ModelStore) -> None:
    data = read_bytes(args.bundle, MAX_BUNDLE_BYTES)
    verdict = run_trial(data, Trial(args.site, args.state))
    if not verdict.passed and not (verdict.final and args.force):
        cure = "; --force installs it all the same" if verdict.final else ""
        raise InputError(f"{args.bundle}: {verdict.message}{cure}")
    if args.site is None:
        log.warning(
            "without --site, it is left to the daemon to check that this bundle was made for its "
            "site"
        )
    model = store.install(data, read_manifest(data).name)
    message = (
        f"{model.name} is installed{':' if verdict.passed else ', although'} {verdict.message}"
    )
    store.record(Outcome(int(time.time()), "installed", message))
    print(message)


def _list(args: argparse.Namespace, store: ModelStore) -> None:
    if not args.state.is_dir():
        raise InputError(
            f"{args.state}: no such directory; name the daemon's state directory with --state"
        )
    models, current = store.models(), store.current()
    width = max((len(model.name) for model in models), default=0)
    for model in reversed(models):
        if model.state == "rejected":
            standing = f"barred: {store.rejection(model.sha256)}"
        elif model.state == "damaged":
            standing = "damaged on disk"
        else:
            standing = "serving" if model == current else "kept for a rollback"
        print(f"{model.name:{width}}  {model.sha256[:8]}  {standing}")
    if current is None:
        print("No bundle is in use: the gateway forecasts from what it has learned itself.")
    if outcome := store.outcome():
        print(f"\n{format_time(outcome.time_s)}  {outcome.result}: {outcome.message}")


def _roll_back(args: argparse.Namespace, store: ModelStore) -> None:
    current = store.current()
    if current is None:
        raise InputError(f"{args.state}: no bundle is in use, so there is none to roll back")
    print(store.roll_back(current, "the owner asked for it", time.time()))
