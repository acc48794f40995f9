"""The status of the satellite data, which is shown to the owner but is never a warning."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SatelliteStatus:
    state: Literal["working", "waiting", "failing", "uncovered", "off"]
    message: str
