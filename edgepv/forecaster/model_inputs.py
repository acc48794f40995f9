"""Building the inputs that a bundle's models see."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.weather_buffer import FIELDS
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.power_series import PowerSeries
from edgepv.models.trained.inputs import HISTORY_HOURS, DayAheadInputs, NowcastInputs


def day_ahead_inputs(
    days: Sequence[DayForecast], sources: Iterable[str], measured_pu: Floats, issue_hour: int
) -> DayAheadInputs:
    """Build the day-ahead inputs for an issue at `issue_hour` of today.

    `days` and `measured_pu` both start with yesterday.
    """
    by_day = [_features(forecast) for forecast in days]
    rows = slice(issue_hour, None)

    def joined(parts: Iterable[Floats]) -> Floats:
        return np.concatenate(list(parts), axis=-1)[..., rows]

    measured = np.full(24 * len(days), np.nan)
    known = issue_hour + HISTORY_HOURS
    measured[:known] = measured_pu[:known]
    members = joined(forecast.members_pu for forecast in days)
    return DayAheadInputs(
        start_s=days[0].day.sun.start_s + issue_hour * HOUR_S,
        measured_pu=measured[rows],
        clear_pu=joined(forecast.clear_pu for forecast in days),
        physics_pu=joined(forecast.physics_pu for forecast in days),
        own_pu=joined(forecast.power_pu for forecast in days),
        sources_pu=dict(zip(sources, members[1:], strict=True)),
        features={name: joined(day[name] for day in by_day) for name in by_day[0]},
    )


def nowcast_inputs(
    start_s: int,
    base: PowerSeries,
    measured_pu: Floats,
    issues: Ints,
    own: Prediction,
    neighbours: Mapping[str, Floats],
    trained_scale: float,
) -> NowcastInputs:
    return NowcastInputs(
        start_s=start_s,
        issues=issues,
        measured_pu=measured_pu,
        clear_pu=base.clear_pu[: len(measured_pu)],
        day_ahead_pu=base.power_pu[: len(measured_pu)],
        neighbours=neighbours,
        own_pu=own.power_pu,
        features=own.features,
        trained_scale=trained_scale,
    )


@lru_cache(maxsize=8)
def _features(forecast: DayForecast) -> dict[str, Floats]:
    features = forecast.members_features
    names = [*FIELDS[:-1], *features]
    stacked = np.concatenate([forecast.members_fields[:-1], [*features.values()]])
    east, north, up = coarsen(forecast.day.sun.direction)
    return {
        **dict(zip(names, forecast.mixed(stacked), strict=True)),
        "sun_east": east,
        "sun_north": north,
        "sun_up": up,
        "physics_clear_pu": forecast.day.hour_clear_pu,
        "seasonal_pu": forecast.members_pu[0],
        "expected_error_pu": forecast.error_pu,
        "has_weather": forecast.has_weather.astype(np.float64),
    }
