"""The `[update]` table."""

import re
from dataclasses import dataclass
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.core.site import require_range


def check_group(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(f"group {name[:70]!r}: use up to 64 letters, digits, '-', '_' or '.'")
    return name


@dataclass(frozen=True)
class UpdateConfig:
    url: str  # http(s), or a folder
    trusted_root: Path
    group: str | None = None
    timeout_s: float = 600  # for all of one update's downloads together

    def __post_init__(self) -> None:
        scheme, is_url, _ = self.url.partition("://")
        known = not is_url or scheme.lower() in ("http", "https", "file")
        if not known or not self.url.strip() or not self.url.isprintable():
            raise InputError("url must start with https:// or http://, or be a folder's path")
        if self.group is not None:
            check_group(self.group)
        require_range("timeout_s", self.timeout_s, 1, 1800)
