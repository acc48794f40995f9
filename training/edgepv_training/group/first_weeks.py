"""Replaying a member as if it were a new roof: a gateway that starts empty and runs for a week."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.bundles import Bundle, Manifest, contents
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.forecaster.state import load_state
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training.group.members import Member

WEEK_S = 7 * DAY_S


@dataclass(frozen=True, eq=False)
class FirstWeek:
    examples: Sequence[TrainingExample]
    band_counts: Floats  # its error histograms at the end


def week_starts_s(days_s: Ints, most: int) -> list[int]:
    """Return the starts of up to `most` weeks that do not overlap, spread evenly over the days."""
    starts_s: list[int] = []
    for day_s in days_s[::-1].tolist():
        if day_s + WEEK_S <= (starts_s[-1] if starts_s else days_s[-1] + DAY_S):
            starts_s.append(day_s)
    kept = np.linspace(0, len(starts_s) - 1, min(most, len(starts_s))).round().astype(int)
    return [starts_s[index] for index in kept[::-1]]


def first_week(member: Member, start_s: int, parts: Mapping[str, Part]) -> FirstWeek:
    examples: list[TrainingExample] = []
    week = member.between(start_s, start_s + WEEK_S)
    forecaster = Forecaster(member.site, member.sun, _served(parts), on_example=examples.append)
    for end_s in replay(forecaster, week.readings, week.runs, [start_s + WEEK_S]):
        forecaster.forecast(end_s, end_s=end_s)  # which learns the last day
    return FirstWeek(examples, load_state(forecaster.save(), member.site).quantiles.counts)


def unmetered_pu(member: Member, days_s: Sequence[int], parts: Mapping[str, Part]) -> Floats:
    """Return the hourly power of these days, as a gateway with no meter would forecast it."""
    span = member.between(days_s[0], days_s[-1] + DAY_S)
    forecaster = Forecaster(member.site, member.sun, _served(parts))
    nothing = replace(span.readings.between(0, 0), curtailed=None)
    power_w = [
        forecaster.forecast(day_s, end_s=day_s + DAY_S).power_w(HOUR_S)
        for day_s in replay(forecaster, nothing, span.runs, days_s)
    ]
    return np.concatenate(power_w) / member.site.capacity_w


def _served(parts: Mapping[str, Part]) -> Bundle | None:
    entries = {name: contents.Entry(part, {}) for name, part in parts.items()}
    return Bundle(Manifest("trial", "trial", 0, 0), entries) if parts else None
