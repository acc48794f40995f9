"""Signed model updates for edgepv gateways.

example:
  edgepv-ota init repo --keys keys
  edgepv-ota publish repo roof.bundle --keys keys
  edgepv-ota update site.toml
"""

import os
from collections.abc import Sequence

from edgepv.commands.dispatch import dispatch

_COMMANDS = {
    "init": ("edgepv_ota.cli.init", "make a repository and its keys"),
    "publish": ("edgepv_ota.cli.publish", "sign bundles and offer them to their gateways"),
    "withdraw": ("edgepv_ota.cli.withdraw", "take a bad bundle off every gateway"),
    "list": ("edgepv_ota.cli.list_", "show what is published and when it expires"),
    "refresh": ("edgepv_ota.cli.refresh", "sign again, so that the repository does not expire"),
    "rotate": ("edgepv_ota.cli.rotate", "replace the keys"),
    "update": ("edgepv_ota.cli.update", "on a gateway: fetch, verify, try and install"),
}


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return dispatch("edgepv-ota", __doc__, _COMMANDS, argv)
