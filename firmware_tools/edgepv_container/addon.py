"""The add-on's start: from the Supervisor's options and token to a running daemon."""

import json
import os
import pwd
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import requests

from edgepv.config import load_config
from edgepv.core.errors import EdgepvError
from edgepv.disk.folders import for_owner_of
from edgepv_container.places import EDGEPV, HTTP_ON_ALL_ADDRESSES, become_edgepv

SUPERVISOR = "http://supervisor"
USER = "edgepv"
# After a boot, Home Assistant may take minutes to answer.
_INIT_TRIES = 30
_INIT_PAUSE_S = 10
_UNREACHABLE = 1  # the exit status of a failure that is not the input's fault
_FLAGS = ("kwp", "tilt", "azimuth", "inverter_kw", "export_limit_kw", "name")


def start(data: Path, site_toml: Path) -> NoReturn:
    options = json.loads((data / "options.json").read_bytes())  # which only root may read
    state = data / "state"
    state.mkdir(exist_ok=True)
    _leave_root(state, site_toml.parent)
    _configure(site_toml, options)
    _announce(site_toml)
    become_edgepv("run", str(site_toml), "--state", str(state))


def _leave_root(*folders: Path) -> None:
    """At each start, since an editor or a restored backup may have left root's files there."""
    if os.geteuid():
        return
    user = pwd.getpwnam(USER)
    for folder in folders:
        with for_owner_of(folder, "."):
            os.chown(folder, user.pw_uid, user.pw_gid)
    os.setgroups([])
    os.setgid(user.pw_gid)
    os.setuid(user.pw_uid)


def _configure(site_toml: Path, options: dict[str, Any]) -> None:
    """Only new options write the file again: its owner may have edited it, and a kWp that is
    estimated afresh would make the roof be learned afresh."""
    applied = site_toml.with_name("applied-options.json")
    text = json.dumps(options, sort_keys=True)
    if site_toml.exists() and (not applied.exists() or applied.read_text("utf-8") == text):
        applied.write_text(text, "utf-8")
        return
    before = site_toml.read_bytes() if site_toml.exists() else None
    if status := _init(site_toml, options):
        print("edgepv is not started; see the add-on's Configuration tab.", file=sys.stderr)
        sys.exit(status)
    if before is not None:
        site_toml.with_suffix(".toml.old").write_bytes(before)
    applied.write_text(text, "utf-8")


def _init(site_toml: Path, options: dict[str, Any]) -> int:
    given = {name: options[name] for name in _FLAGS if options.get(name) not in (None, "")}
    entities = (options.get("entities") or "").replace(",", " ").split()
    command = [
        *EDGEPV, "init", str(site_toml), "--force", "--yes", HTTP_ON_ALL_ADDRESSES,
        f"--home-assistant={SUPERVISOR}/core/websocket", "--token-env=SUPERVISOR_TOKEN",
        *(f"--{name.replace('_', '-')}={value}" for name, value in given.items()),
        *(f"--entity={entity}" for entity in entities),
    ]  # fmt: skip
    for _ in range(_INIT_TRIES):
        if (status := subprocess.call(command, stdin=subprocess.DEVNULL)) != _UNREACHABLE:
            break
        time.sleep(_INIT_PAUSE_S)
    return status


def _announce(site_toml: Path) -> None:
    """So that Home Assistant offers the integration. The forecast does not depend on it."""
    with suppress(EdgepvError):  # the daemon reports a faulty config
        config = load_config(site_toml)
        if config.http is None:
            return
        url = replace(config.http, host=socket.gethostname()).url.rstrip("/")
        message = {"service": "edgepv", "config": {"site": config.site.name, "url": url}}
        headers = {"Authorization": f"Bearer {os.environ['SUPERVISOR_TOKEN']}"}
        try:
            reply = requests.post(
                f"{SUPERVISOR}/discovery", json=message, headers=headers, timeout=30
            )
            reply.raise_for_status()
        except requests.RequestException:
            print(f"Not announced; add the edgepv integration with {url}", file=sys.stderr)
