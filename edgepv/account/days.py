"""A day as the account keeps it, and the rules by which a kept day may change.

The forecaster reports a day more than once: when it ends, as a correction, and whenever the history
is replayed. The measured, expected and lost energy may then change. The forecast and the notices
that a running gateway published on that day never change.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date

from edgepv.core.account import LOSS_CAUSES, DayAccount, DayHours
from edgepv.core.times import DAY_S, HOUR_S

# A day has a gap if its readings cover less than this share of its expected energy. A restart of
# the gateway at noon loses a few per cent, which should not count as a gap.
WHOLE_DAY_COVERAGE = 0.95
_UNKNOWN_HOURS = (math.nan,) * 24


@dataclass(frozen=True, kw_only=True)
class KeptDay(DayAccount):
    """A day with all of its corrections applied, so it always has its `hours`."""

    hours: DayHours
    # No gateway was running when this day ended, as for imported readings. Its forecast and its
    # notices are those that a replay gave.
    replayed: bool

    @property
    def has_gap(self) -> bool:
        return self.coverage < WHOLE_DAY_COVERAGE


def updated(kept: KeptDay | None, given: DayAccount, replayed: bool) -> KeptDay | None:
    """Return the day to keep, given what was kept so far and the forecaster's new report."""
    if given.hours is None:
        return kept and replace(
            kept, expected_kwh=given.expected_kwh, lost_kwh=given.lost_kwh, level=given.level
        )
    new = KeptDay(
        **{each.name: getattr(given, each.name) for each in fields(DayAccount)}, replayed=replayed
    )
    if kept is None or kept.replayed:
        return new
    return replace(
        new,
        forecast_kwh=kept.forecast_kwh,
        hours=replace(new.hours, forecast_w=kept.hours.forecast_w),
        notices=kept.notices,
        replayed=False,
    )


class Replay:
    """Collects the days from a replay. Pass `add` as the `on_day` of a new forecaster."""

    def __init__(self) -> None:
        self.days: dict[date, KeptDay] = {}

    def add(self, given: DayAccount) -> None:
        if day := updated(self.days.get(given.date), given, replayed=True):
            self.days[day.date] = day


def renewed(
    kept_days: Iterable[KeptDay],
    replay: Mapping[date, KeptDay],
    history_start_s: int,
    forgotten_hours: Collection[int],
) -> Iterator[KeptDay]:
    """Yield the days that a replay of the whole history adds to the account, or changes in it.

    `kept_days` ascend. `forgotten_hours` are hours since 1970 that hold a forgotten reading.

    Once the oldest readings have been pruned, a replay knows less than the gateway did. It has not
    seen the earlier winters' shade, and may take a lasting fault for the sound roof. It then
    changes only the days whose readings have changed.
    """
    new_days, is_pruned = dict(replay), False
    for kept in kept_days:
        is_pruned = is_pruned or any(end_s <= history_start_s for end_s in _measured_ends_s(kept))
        new = new_days.pop(kept.date, None)
        first_hour = kept.hours.start_s // HOUR_S
        # The first and last hours are at night, and may overlap a forgotten day next to this one.
        daytime = range(first_hour + 3, first_hour + DAY_S // HOUR_S - 3)
        was_forgotten = any(hour in forgotten_hours for hour in daytime)
        if was_forgotten and new is None:
            new = _without_readings(kept)
        if new is None or (not was_forgotten and _has_lost_readings(kept, new)):
            continue
        if not is_pruned or _readings_differ(kept, new):
            yield updated(kept, new, replayed=True) or new
    yield from new_days.values()


def _measured_ends_s(day: KeptDay) -> list[int]:
    hours = enumerate(day.hours.measured_w, start=1)
    return [day.hours.start_s + hour * HOUR_S for hour, power_w in hours if not math.isnan(power_w)]


def _has_lost_readings(kept: KeptDay, new: KeptDay) -> bool:
    """Tell whether the replay lacks readings of this day, after pruning or damage to the file."""
    lost_hours = set(_measured_ends_s(kept)) - set(_measured_ends_s(new))
    return bool(lost_hours) and (new.measured_kwh or 0) < (kept.measured_kwh or 0) - 0.001


def _readings_differ(kept: KeptDay, new: KeptDay) -> bool:
    if kept.measured_kwh is None or new.measured_kwh is None:
        return kept.measured_kwh != new.measured_kwh
    return not math.isclose(kept.measured_kwh, new.measured_kwh, rel_tol=0.001, abs_tol=0.001)


def _without_readings(day: KeptDay) -> KeptDay:
    return replace(
        day,
        measured_kwh=None,
        coverage=0.0,
        expected_kwh=None,
        lost_kwh=dict.fromkeys(LOSS_CAUSES),
        level=None,
        performance_index=None,
        hours=replace(day.hours, measured_w=_UNKNOWN_HOURS, expected_w=_UNKNOWN_HOURS),
    )
