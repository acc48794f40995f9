"""A first score for another service, from the past forecasts that it has kept.

A service keeps its last forecast of each hour, or even an estimate made afterwards. So these values
only serve this score, which says what it rests on. Nothing is learned from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edgepv.account.days import KeptDay
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.report import Rival, is_worth_showing
from edgepv.outputs.snapshot import Snapshot

# By source and by the hour's start: the mean power in W. Hours without power are left out.
PastForecasts = Mapping[str, Mapping[int, int]]

PAST_RIVAL_REMARK = "by the forecasts that it kept, which may be newer than edgepv's"
# From so many days on, the forecasts that were fetched a day ahead give the better comparison.
_ENOUGH_DAYS = 14


@dataclass(frozen=True)
class PastRival(Rival):
    """A score from the other service's own record of its forecasts."""


def with_past_rivals(snapshot: Snapshot, past: PastForecasts) -> Snapshot:
    rivals = dict(snapshot.report.rivals)
    for source, hours_w in past.items():
        live_days = rivals[source].days if source in rivals else 0
        score = _score(hours_w, snapshot.recent_days, snapshot.site.capacity_w)
        if score and live_days < min(score.days, _ENOUGH_DAYS):
            rivals[source] = score
    return replace(snapshot, report=replace(snapshot.report, rivals=rivals))


def _score(hours_w: Mapping[int, int], days: Sequence[KeptDay], capacity_w: float) -> Rival | None:
    """Score a rival's past forecasts, leaving out throttled days, which no forecast can know."""
    free = [d for d in days if not is_worth_showing(d.lost_kwh.get("throttled") or 0, capacity_w)]
    errors_w = []
    for before, day in pairwise(each.hours for each in free):
        rival_w = [hours_w.get(day.start_s + hour * HOUR_S, 0) for hour in range(24)]
        forecasts_w = np.array([rival_w, day.forecast_w, before.measured_w])
        misses_w = forecasts_w - day.measured_w
        scored = ~np.isnan(misses_w).any(axis=0) & (forecasts_w[:2] > 0).any(axis=0)
        if any(rival_w) and scored.any() and day.start_s - before.start_s == DAY_S:
            errors_w.append(misses_w[:, scored])
    if not errors_w:
        return None
    rmse_w = np.sqrt(np.mean(np.hstack(errors_w) ** 2, axis=1))
    return PastRival(len(errors_w), *(100 * rmse_w / capacity_w).tolist())
