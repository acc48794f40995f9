"""Building the views that a bundle's models see."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from edgepv.core.grid import coarsen, known_mean
from edgepv.core.series import Floats
from edgepv.core.times import HOUR_S, SLOTS_PER_HOUR
from edgepv.models.day_ahead.model import Plan
from edgepv.models.day_ahead.weather_buffer import FIELDS, TIERS
from edgepv.models.trained.inputs import HISTORY_HOURS, DayAheadInputs


def hourly(power_pu: Floats, clear_pu: Floats) -> Floats:
    """Hourly means of readings. A meter may sleep in the dark and miss two slots of an hour."""
    power = np.where(np.isnan(power_pu) & (clear_pu == 0), 0, power_pu)
    return known_mean(power.reshape(-1, SLOTS_PER_HOUR), least=SLOTS_PER_HOUR - 2)


def hour_view(
    plans: Sequence[Plan], sources: Iterable[str], measured_pu: Floats, issue_hour: int
) -> DayAheadInputs:
    """`plans` start with yesterday, as does `measured_pu`; `issue_hour` counts from today's 0."""
    days = [_features(plan) for plan in plans]
    rows = slice(issue_hour, None)

    def joined(parts: Iterable[Floats]) -> Floats:
        return np.concatenate(list(parts), axis=-1)[..., rows]

    measured = np.full(24 * len(plans), np.nan)
    known = issue_hour + HISTORY_HOURS
    measured[:known] = measured_pu[:known]
    members = joined(plan.members_pu for plan in plans)
    return DayAheadInputs(
        start_s=plans[0].day.sun.start_s + issue_hour * HOUR_S,
        measured_pu=measured[rows],
        clear_pu=joined(plan.clear_pu for plan in plans),
        physics_pu=joined(plan.physics_pu for plan in plans),
        own_pu=joined(plan.power_pu for plan in plans),
        sources_pu=dict(zip(sources, members[1:], strict=True)),
        features={name: joined(day[name] for day in days) for name in days[0]},
    )


@lru_cache(maxsize=8)
def _features(plan: Plan) -> dict[str, Floats]:
    opinions = plan.opinions
    names = [*FIELDS[:-1], *opinions[0].terms]
    stacked = {
        member: np.array([*(o.outlook.fields[name] for name in FIELDS[:-1]), *o.terms.values()])
        for member, o in opinions.items()
    }
    east, north, up = coarsen(plan.day.sun.direction)
    return {
        **dict(zip(names, plan.mixed(stacked), strict=True)),
        "sun_east": east,
        "sun_north": north,
        "sun_up": up,
        "physics_clear_pu": plan.day.hour_clear_pu,
        "seasonal_pu": plan.members_pu[0],
        "expected_error_pu": plan.error_pu,
        "has_weather": (plan.tier < TIERS).astype(np.float64),
    }
