"""The state of each site of a fleet, from the health messages that `collect` has kept."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.times import HOUR_S
from edgepv.disk.text import read_text
from edgepv_training.office.health import (
    MAX_HEALTH_BYTES,
    PROBLEM_FILE,
    Health,
    one_line,
    read_health,
)

# A gateway sends its health every hour. Two may go missing before it counts as silent.
SILENT_AFTER_S = 3 * HOUR_S
# From the worst to the best. A folder that no gateway has sent a health to is "unknown".
STATES = ("silent", "warning", "unknown", "ok")

# These warnings mean that energy or history is being lost right now.
_URGENT = {"dead", "underperforming", "stuck", "meter_silent", "history_unsaved", "not_stored"}


@dataclass(frozen=True)
class SiteStatus:
    site: str
    state: str
    health: Health | None
    warnings: tuple[Notice, ...]  # the gateway's and the office's, the urgent ones first


def fleet_status(folders: Iterable[Path], now_s: float) -> list[SiteStatus]:
    """Return each site's status, with the worst first."""
    return sorted((_site_status(folder, now_s) for folder in folders), key=_rank)


def _site_status(folder: Path, now_s: float) -> SiteStatus:
    health, warnings = None, []
    try:
        health = read_health(folder)
        if (folder / PROBLEM_FILE).exists():
            raise InputError(read_text(folder / PROBLEM_FILE, MAX_HEALTH_BYTES))
    except InputError as error:
        warnings.append(Notice("not_stored", one_line(str(error))))
    if health:
        warnings += health.warnings
    if health and now_s - health.heard_s > SILENT_AFTER_S:
        state = "silent"
    else:
        state = "warning" if warnings else "ok" if health else "unknown"
    warnings.sort(key=lambda notice: notice.code not in _URGENT)
    return SiteStatus(one_line(folder.name), state, health, tuple(warnings))


def _rank(status: SiteStatus) -> tuple[object, ...]:
    health = status.health
    return (
        STATES.index(status.state),
        health.heard_s if health and status.state == "silent" else 0,
        not any(notice.code in _URGENT for notice in status.warnings),
        -((health and health.lost_kwh) or 0),
        -len(status.warnings),
        -((health and health.rmse_pct) or 0),
        status.site,
    )
