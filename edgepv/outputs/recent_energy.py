"""What the roof made, should have made and lost yesterday and in the last 30 days."""

from typing import Any

from edgepv.account import summary
from edgepv.account.day_json import rounded, totals_to_json
from edgepv.account.summary import Totals
from edgepv.outputs.snapshot import Snapshot, last_finished_day

_PERIOD_DAYS = {"yesterday": 1, "last_30_days": 30}


def periods(snapshot: Snapshot) -> dict[str, Totals | None]:
    """Sum up each period. It is None if the account has none of its days."""
    last = last_finished_day(snapshot.site, snapshot.now_s)
    return {
        name: summary.total(day for day in snapshot.recent_days if (last - day.date).days < days)
        for name, days in _PERIOD_DAYS.items()
    }


def payload(snapshot: Snapshot) -> dict[str, Any]:
    return {name: totals and _figures(totals) for name, totals in periods(snapshot).items()}


def _figures(totals: Totals) -> dict[str, Any]:
    return {
        **totals_to_json(totals),
        "fault_kwh": rounded(totals.fault_kwh),
        "shortfall_kwh": rounded(totals.shortfall_kwh),
    }
