"""Where things are in the container, and how edgepv is started there."""

import os
import sys
from pathlib import Path
from typing import NoReturn

DATA = Path("/data")
# The add-on's folder that its owner can edit.
ADDON_CONFIG = Path("/config")
EDGEPV = (sys.executable, "-I", "-m", "edgepv")
# The port is reached only where the container publishes it.
HTTP_ON_ALL_ADDRESSES = "--http=0.0.0.0"


def is_addon() -> bool:
    return "SUPERVISOR_TOKEN" in os.environ


def site_toml() -> Path:
    return (ADDON_CONFIG if is_addon() else DATA) / "site.toml"


def become_edgepv(*arguments: str) -> NoReturn:
    """Replace this process with edgepv, so that the container's signals reach it."""
    os.execv(sys.executable, [*EDGEPV, *arguments])
