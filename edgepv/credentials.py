"""Secrets in files, which systemd may hand over in place of the file itself."""

import os
from pathlib import Path

from edgepv.errors import InputError
from edgepv.text import read_text

MAX_SECRET_BYTES = 8192


def credential_path(path: Path) -> Path:
    """The service's copy of `credentials/NAME`, which only root may read; else `path` itself."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and path.parent.name == "credentials":
        copy = Path(folder) / f"edgepv_{path.name}"
        if copy.exists():
            return copy
    return path


def read_secret(path: Path) -> str:
    secret = read_text(credential_path(path), MAX_SECRET_BYTES).strip("\n")
    if not secret.strip() or "\n" in secret:
        raise InputError(f"{path}: must hold the secret alone, on one line")
    return secret
