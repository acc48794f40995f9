"""Trying a bundle before it is installed, in a child process that may crash harmlessly."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from edgepv.core.errors import EdgepvError
from edgepv.system.child import Child

TIME_LIMIT_S = 1200  # for the slowest gateway, under load


class Refusal(EdgepvError):
    """An update was refused. The gateway keeps its current model."""


@dataclass(frozen=True)
class Trial:
    """What to try a bundle against. Without `site_file`, only the bundle itself is checked."""

    site_file: Path | None
    state: Path
    any_site: bool = False


@dataclass(frozen=True)
class Verdict:
    passed: bool
    message: str
    final: bool = False  # the bundle itself is at fault, so another try is of no use


def run_trial(data: bytes, trial: Trial, time_limit_s: float = TIME_LIMIT_S) -> Verdict:
    try:
        output = Child(
            "edgepv.bundles.trial_child",
            json.dumps(asdict(trial), default=str),
            stdin=data,
            limit_s=time_limit_s,
            # Under sudo, native code must not parse a bundle with more rights than the daemon has.
            as_owner_of=trial.state,
        ).result()
    except EdgepvError as error:
        return Verdict(False, f"its trial failed: {str(error)[:300]}")
    return Verdict(**json.loads(output.splitlines()[-1]))
