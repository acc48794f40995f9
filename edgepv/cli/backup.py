"""Save this gateway in one file, from which `edgepv restore` can set it up again.

The file holds the config, the history, what was learned, the trained models, and the metadata by
which updates are verified. The daemon may keep running. Passwords, tokens and keys are left out and
listed, unless you give --with-secrets.

example:
  edgepv backup site.toml --out roof.backup
"""

import argparse
from pathlib import Path

from edgepv.backup.making import make_backup
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the file to write; an earlier backup is replaced",
    )
    parser.add_argument(
        "--with-secrets", action="store_true", help="include passwords and keys, unencrypted"
    )


def run(args: argparse.Namespace) -> None:
    load_config(args.config)
    state = state_dir(args.config, args.state)
    made = make_backup(args.config, state, args.out, args.with_secrets)
    print(f"{args.out} ({args.out.stat().st_size / 1e6:.1f} MB) holds {made.contents}.")
    if args.with_secrets:
        print("It holds your passwords and keys, unencrypted. Keep it where only you can read it.")
    if made.left_out:
        print("A new gateway will also need these, which are not in the backup:")
        print(*(f"  {each}" for each in made.left_out), sep="\n")
