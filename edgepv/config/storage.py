"""The `[storage]` table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StorageConfig:
    keep_days: int = 1100
