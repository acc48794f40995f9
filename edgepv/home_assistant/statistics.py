"""The recorder's statistics, as means over five-minute slots."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR, format_time
from edgepv.home_assistant.session import Session

# Five-minute rows are kept this long by default. Hourly ones are kept for ever.
SHORT_TERM_S = 10 * DAY_S
_PAGE_ROWS = 4000  # about 300 kB
_UNITS = {"power": ("W", "kW", "MW"), "energy": ("Wh", "kWh", "MWh")}


@dataclass(frozen=True)
class Statistic:
    name: str
    is_counter: bool
    unit: str | None  # the entity's present unit, in which the rows are asked for


def describe(session: Session, name: str) -> Statistic | None:
    """Describe an entity's statistics, or return None if the recorder keeps none."""
    for each in session.call("recorder/get_statistics_metadata", statistic_ids=[name]):
        if each["statistic_id"] == name:
            unit = each.get("display_unit_of_measurement", each["statistics_unit_of_measurement"])
            return Statistic(name, bool(each["has_sum"]), unit)
    return None


def rows(session: Session, statistic: Statistic, start_s: int, end_s: int, step_s: int) -> Floats:
    """Return each step's mean, or a counter's rise in it. A step without a row is NaN."""
    values = np.full((end_s - start_s) // step_s, np.nan)
    kind = "change" if statistic.is_counter else "mean"
    quantity = "energy" if statistic.is_counter else "power"
    for page_s in range(start_s, end_s, _PAGE_ROWS * step_s):
        reply = session.call(
            "recorder/statistics_during_period",
            statistic_ids=[statistic.name],
            start_time=format_time(page_s),
            end_time=format_time(min(page_s + _PAGE_ROWS * step_s, end_s)),
            period="hour" if step_s == HOUR_S else "5minute",
            types=[kind],
            units={quantity: statistic.unit} if statistic.unit in _UNITS[quantity] else {},
        )
        for row in reply.get(statistic.name, ()):
            index = int(row["start"] / 1000 - start_s) // step_s
            if 0 <= index < len(values) and row.get(kind) is not None:
                values[index] = row[kind]
    return np.where(np.isfinite(values), values, np.nan)


def slot_means(
    session: Session,
    statistic: Statistic,
    start_s: int,
    end_s: int,
    counter_power: Callable[[Floats], Floats],
) -> Floats:
    """Return each slot's mean between two whole hours. Hours without finer rows are repeated.

    A counter is read by the hour alone: many count in steps of 100 Wh, which is 1.2 kW in a slot.
    """
    hourly = rows(session, statistic, start_s, end_s, HOUR_S)
    if statistic.is_counter:
        return np.repeat(counter_power(hourly), SLOTS_PER_HOUR)
    hours = np.repeat(hourly, SLOTS_PER_HOUR).reshape(-1, SLOTS_PER_HOUR)
    fine = rows(session, statistic, max(start_s, end_s - SHORT_TERM_S), end_s, SLOT_S)
    fine = fine.reshape(-1, SLOTS_PER_HOUR)
    has_rows = ~np.isnan(fine).all(axis=1)
    hours[-len(fine) :][has_rows] = fine[has_rows]
    return hours.ravel()


def credible_rises(rises: Floats, idle: Bools | None = None, most: float = np.inf) -> Floats:
    """Return a counter's hourly rises, with NaN for those that hold other hours' energy too.

    `idle` are the hours in which it cannot have risen, so that no row is needed for them.
    """
    if idle is not None:
        started = np.logical_or.accumulate(~np.isnan(rises))
        ended = ~np.logical_or.accumulate(~np.isnan(rises[::-1]))[::-1]
        rises = np.where(np.isnan(rises) & idle & started & ~ended, 0, rises)
    credible = rises.copy()
    owing, stalled_from = True, 0  # whether the next rise holds what came in a gap
    for hour, rise in enumerate(rises.tolist()):
        if rise > most:
            credible[stalled_from : hour + 1] = np.nan  # it had stalled, and now catches up
        elif rise < 0 or (owing and rise > 0):
            credible[hour] = np.nan
        if rise != 0 or idle is None or not idle[hour]:
            owing = bool(np.isnan(rise))
        if rise != 0:
            stalled_from = hour + 1
    return credible
