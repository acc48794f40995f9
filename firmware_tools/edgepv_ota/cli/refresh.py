"""Sign the repository again as it is, so that it does not expire. Publishing does that too.

example:
  edgepv-ota refresh repo --keys keys
"""

import argparse

from edgepv_ota.cli.publisher import add_signing_arguments, opened, report_expiry, term_from
from edgepv_ota.keys import load_key
from edgepv_ota.repository import commit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_signing_arguments(parser)


def run(args: argparse.Namespace) -> None:
    with opened(args) as repository:
        key = load_key(args.keys, "signing", repository.root)
        report_expiry(commit(repository, repository.channels, key, term_from(args)))
