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

from edgepv.config import MAX_CONFIG_BYTES, load_config, parse_config
from edgepv.core.errors import EdgepvError
from edgepv.disk.files import write_atomically
from edgepv.disk.folders import for_owner_of
from edgepv.disk.text import read_text
from edgepv_container.options import carried_over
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
    """Give the folders to edgepv's user, and then become that user.

    This is done at each start, since an editor or a restored backup may have left root's files.
    """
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
    """Write the config at the first start. Later, copy only the changed options into it."""
    applied = site_toml.with_name("applied-options.json")
    before = json.loads(applied.read_bytes()) if applied.exists() else options
    changed = {name for name in {*before, *options} if before.get(name) != options.get(name)}
    if not site_toml.exists():
        _init_or_exit(site_toml, options)
    elif changed:
        _carry_over(site_toml, options, changed)
    applied.write_text(json.dumps(options, sort_keys=True), "utf-8")


def _carry_over(site_toml: Path, options: dict[str, Any], changed: set[str]) -> None:
    fresh = site_toml.with_suffix(".toml.new")
    _init_or_exit(fresh, options)
    fresh_toml = fresh.read_text("utf-8")
    fresh.unlink()
    # Adding or removing a sensor changes the estimated kwp, unless the owner has set it.
    if "entities" in changed and not options.get("kwp"):
        changed = {*changed, "kwp"}
    try:
        load_config(site_toml)  # this reports a mistake in the file more clearly than editing would
        text = carried_over(read_text(site_toml, MAX_CONFIG_BYTES), fresh_toml, changed)
        parse_config(text, site_toml.parent)
    except (EdgepvError, ValueError, LookupError, TypeError) as error:
        print(f"The changed options cannot be put into {site_toml.name}: {error}.", file=sys.stderr)
        print("edgepv is not started. Mend that file, or undo the change.", file=sys.stderr)
        sys.exit(2)
    site_toml.with_suffix(".toml.old").write_bytes(site_toml.read_bytes())
    write_atomically(site_toml, text.encode())


def _init_or_exit(site_toml: Path, options: dict[str, Any]) -> None:
    if status := _init(site_toml, options):
        print("edgepv is not started; see the add-on's Configuration tab.", file=sys.stderr)
        sys.exit(status)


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
    """Ask Home Assistant to offer the integration. A failure does not affect the forecast."""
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
            cure = f"add the edgepv integration yourself, with {url}"
            print(f"Not announced to Home Assistant; {cure}", file=sys.stderr)
