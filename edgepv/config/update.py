"""The `[update]` table."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class UpdateConfig:
    url: str
    trusted_root: Path
