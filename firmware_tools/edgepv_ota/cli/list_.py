"""Show what is published for whom, and when the repository expires.

It needs no key. It ends with status 1 from 30 days before expiry, so cron can remind you.

example:
  edgepv-ota list repo
"""

import argparse

from edgepv_ota.cli.publisher import add_repository, report_expiry
from edgepv_ota.repository import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_repository(parser)


def run(args: argparse.Namespace) -> int:
    repository = load(args.repository, keys=None)
    rows = []
    for path, channel in repository.channels.items():
        to = path.removesuffix(".json")
        superseded = False
        for release in reversed(channel.releases):
            state = "earlier" if superseded else f"offered to {release.share_pct:g} %"
            rows.append((to, release.name, state.removesuffix(" to 100 %")))
            superseded |= release.share_pct == 100
        rows += [(to, release.name, "withdrawn") for release in reversed(channel.withdrawn)]
    widths = [max((len(row[column]) for row in rows), default=0) for column in (0, 1)]
    for to, name, state in rows:
        print(f"{to:{widths[0]}}  {name:{widths[1]}}  {state}")
    if not rows:
        print("Nothing is published.")
    return int(report_expiry(repository))
