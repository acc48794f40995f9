"""The `[storage]` table."""

from dataclasses import dataclass

from edgepv.core.site import require_range


@dataclass(frozen=True)
class StorageConfig:
    keep_days: int = 1100

    def __post_init__(self) -> None:
        require_range("keep_days", self.keep_days, 7, 10_000)
