"""The `[neighbours]` table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NeighboursConfig:
    share: bool = False
