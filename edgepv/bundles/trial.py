"""Trying a bundle before it is installed, in a child process that may crash harmlessly."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from edgepv.core.errors import EdgepvError

TIME_LIMIT_S = 1200  # for the slowest gateway, under load


class Refusal(EdgepvError):
    """An update is turned down. The gateway goes on as it was."""


@dataclass(frozen=True)
class Trial:
    """Without a site, only the file and its test vectors are checked."""

    site_file: Path | None
    state: Path
    any_site: bool = False


@dataclass(frozen=True)
class Verdict:
    passed: bool
    message: str
    final: bool = False  # the bundle itself is at fault, so another try is of no use


def run_trial(data: bytes, trial: Trial, time_limit_s: float = TIME_LIMIT_S) -> Verdict:
    # -P: no module of the working directory can stand in for one of ours.
    command = [sys.executable, "-P", "-m", "edgepv.bundles.trial_child"]
    try:
        child = subprocess.run(
            [*command, json.dumps(asdict(trial), default=str)],
            input=data,
            capture_output=True,
            timeout=time_limit_s,
            **_as_owner_of(trial.state),
        )
    except subprocess.TimeoutExpired:
        return Verdict(False, f"its trial did not end within {time_limit_s:g} s")
    except PermissionError:
        return Verdict(False, f"the owner of {trial.state} may not run {sys.executable}")
    if child.returncode < 0:
        return Verdict(False, f"its trial crashed ({signal.strsignal(-child.returncode)})")
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return Verdict(False, f"its trial failed ({last_words[:200]})")
    return Verdict(**json.loads(child.stdout.splitlines()[-1]))


def _as_owner_of(state: Path) -> dict[str, Any]:
    """Under sudo, native code must not parse a bundle with more rights than the daemon has."""
    if os.name != "posix" or os.geteuid() or not state.is_dir():
        return {}
    owner = state.stat()
    return {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []} if owner.st_uid else {}
