"""Set up a gateway from a backup or a site folder: write its config and its state directory.

Stop the daemon first. An existing config or history is replaced only if you give --force, and even
then it is moved aside, not deleted. A site folder does not hold what was learned, so the daemon
learns the history anew.

example:
  edgepv restore roof.backup site.toml
  edgepv restore roof/ site.toml
"""

import argparse
import logging
from pathlib import Path

from edgepv.backup.restoring import restore
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="FILE|FOLDER")
    parser.add_argument("config", type=Path, metavar="SITE.toml", help="the config to write")
    add_state_argument(parser)
    parser.add_argument(
        "--force", action="store_true", help="set aside a config or a history that is in the way"
    )
    parser.add_argument(
        "--keep-config", action="store_true", help="leave SITE.toml as it is, and restore the rest"
    )


def run(args: argparse.Namespace) -> None:
    if args.keep_config:
        load_config(args.config)
    state = state_dir(args.config, args.state)
    restored = restore(args.source, args.config, state, args.force, args.keep_config)
    contents, config = restored.contents, load_config(args.config)
    print(f"{args.config} describes the site {config.site.name}, and {state} holds {contents}.")
    for path in restored.set_aside:
        print(f"What was there before is now in {path}.")
    if contents.readings and not contents.runs and config.weather:
        log.warning(
            "%s has no weather of the past, so the forecast may be far off for some weeks. "
            "If you use Open-Meteo, `edgepv import` fetches the weather of the days that it reads",
            args.source,
        )
    if not config.meters:  # as in the folders that an installer collects
        log.warning("%s has no [[meter]], so no new readings will come; add yours", args.config)
    if restored.lacking:
        print("Before you start the daemon, give it these:")
        print(*(f"  {each}" for each in restored.lacking), sep="\n")
    learning = (
        " It learns the history anew, and shows the warning `relearning` until it has finished."
    )
    print(f"Now start the daemon.{'' if contents.has_learned else learning}")
