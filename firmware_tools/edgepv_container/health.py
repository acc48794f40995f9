"""The image's health check: the daemon runs and, if it serves HTTP, its forecast is recent."""

import json
import sys
import time
from pathlib import Path

from edgepv.commands.state_flag import state_dir
from edgepv.config import load_config
from edgepv.core.errors import EdgepvError
from edgepv.core.times import SLOT_S, parse_time
from edgepv.daemon.state.lock import is_running
from edgepv.system.http import RequestError, request
from edgepv_container.places import site_toml

_STALE_S = 3 * SLOT_S
_TIMEOUT_S = 25


def fault(config_path: Path, state: Path, now_s: float) -> str | None:
    """Say what is wrong, or return None. A warning does not count, as a restart would not help."""
    if not is_running(state):
        return "the daemon is not running"
    try:
        http = load_config(config_path).http
    except EdgepvError:
        return None  # it is being edited, and a restart would end a daemon that still works
    if http is None:
        return None
    try:
        issued = json.loads(request(f"{http.url}health", limit_s=_TIMEOUT_S).body)["issued"]
    except (RequestError, ValueError, KeyError) as error:
        return f"{http.url}health: {error}"
    return f"the last forecast is from {issued}" if now_s - parse_time(issued) > _STALE_S else None


if __name__ == "__main__":
    sys.exit(fault(site_toml(), state_dir(site_toml(), None), time.time()))
