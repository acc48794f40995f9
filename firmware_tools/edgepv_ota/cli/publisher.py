"""What the publisher's commands share."""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, format_date, parse_duration
from edgepv.disk.folders import claimed
from edgepv_ota.repository import VALID_S, Repository, Term, load

log = logging.getLogger(__name__)

_WARN_S = 30 * DAY_S
_WARN_OF_ROOT_S = 365 * DAY_S


def add_repository(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("repository", type=Path, metavar="REPO", help="the folder that is served")


def add_signing_arguments(parser: argparse.ArgumentParser, with_root: bool = False) -> None:
    add_repository(parser)
    parser.add_argument(
        "--keys", type=Path, required=True, metavar="DIR", help="the keys' folder, outside REPO"
    )
    if with_root:
        parser.add_argument(
            "--root-keys",
            type=Path,
            metavar="DIR",
            help="the root key's own folder, such as a USB stick (default: with the others)",
        )
    parser.add_argument(
        "--valid",
        type=argument(_parse_validity),
        default=VALID_S,
        metavar="90d",
        help="how long gateways accept the repository before it must be signed again",
    )


def _parse_validity(text: str) -> int:
    seconds = parse_duration(text)
    if seconds > 36500 * DAY_S:
        raise InputError("the validity must be at most 36500d")
    return seconds


def term_from(args: argparse.Namespace) -> Term:
    return Term(int(time.time()), args.valid)


@contextmanager
def opened(args: argparse.Namespace) -> Iterator[Repository]:
    if not args.repository.is_dir():
        raise InputError(f"{args.repository} is not a repository; `edgepv-ota init` makes one")
    with claimed(args.repository):
        yield load(args.repository, args.keys)


def report_expiry(repository: Repository) -> bool:
    """Print until when the repository is valid. Warn if that is soon, and tell whether it is."""
    now_s, root_s = time.time(), repository.root.expires.timestamp()
    print(f"{repository.folder} is valid until {format_date(min(repository.expires_s, root_s))}")
    due = [
        (what, expires_s, command)
        for what, expires_s, notice_s, command in (
            ("the repository", repository.expires_s, _WARN_S, "refresh"),
            ("the root", root_s, _WARN_OF_ROOT_S, "rotate"),
        )
        if expires_s - now_s < notice_s
    ]
    for what, expires_s, command in due:
        verb = "expires" if expires_s > now_s else "expired"
        log.warning(
            "%s %s on %s, which stops all updates; run `edgepv-ota %s`",
            *(what, verb, format_date(expires_s), command),
        )
    return bool(due)
