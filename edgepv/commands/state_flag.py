"""The `--state` flag of every command that works on a gateway's state directory."""

import argparse
import os
from pathlib import Path

_SERVICE_CONFIG = Path("/etc/edgepv")
_SERVICE_STATE = Path("/var/lib/edgepv")


def add_state_argument(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--state",
        type=Path,
        metavar="DIR",
        help=f"the state directory (default: {_SERVICE_STATE} for a config in {_SERVICE_CONFIG}, "
        "else NAME.state beside NAME.toml)",
    )


def is_service_config(config_path: Path) -> bool:
    return config_path.absolute().parent.resolve() == _SERVICE_CONFIG


def state_dir(config_path: Path, given: Path | None) -> Path:
    if given is not None:
        return given.absolute()
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.partition(":")[0])
    if is_service_config(config_path):
        return _SERVICE_STATE
    return config_path.absolute().with_suffix(".state")
