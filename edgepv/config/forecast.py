"""The `[forecast]` table."""

from dataclasses import dataclass

from edgepv.core.site import require_range

WEEK_DAYS = 7


@dataclass(frozen=True)
class ForecastConfig:
    days: int = 4  # local days in the `forecast` topic and route, counting today

    def __post_init__(self) -> None:
        require_range("days", self.days, 2, WEEK_DAYS, " (today is the first)")
