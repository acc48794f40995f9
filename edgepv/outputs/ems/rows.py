"""Helpers that the formats of several energy managers share."""

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S
from edgepv.forecaster.forecast import Forecast, Slots

QUARTER_HOUR_S = 900
HALF_HOUR_S = 1800


def stamps(slots: Slots, later_s: int = 0) -> list[str]:
    """Return each slot's start, plus `later_s`, in the form `2026-06-01T10:00:00Z`."""
    return _as_text(slots.time_s + later_s)


def _as_text(times_s: Ints) -> list[str]:
    return list(np.datetime_as_string(times_s.astype("datetime64[s]"), timezone="UTC").tolist())


def watts(power_w: Floats) -> list[int]:
    return [round(value) for value in power_w.tolist()]


def watts_ending_at_zero(slots: Slots, *series: Floats) -> list[dict[str, int]]:
    """Return each series keyed by time and ending at 0 W, for readers that hold the last value.

    A series normally ends at night. Where the sun does not set, an hour of 0 W is added, which is
    the longest step that such a reader averages over.
    """
    per_hour = HOUR_S // slots.step_s
    padding = per_hour if any(watts(slots.power_w[-per_hour:])) else 0
    times_s = slots.start_s + slots.step_s * np.arange(len(slots.power_w) + padding)
    starts = _as_text(times_s)
    return [dict(zip(starts, watts(each) + [0] * padding, strict=True)) for each in series]


def estimates(slots: Slots, per_w: float) -> list[dict[str, float]]:
    """Return Solcast's three estimates for each slot: the mean, P10 and P90.

    Solcast's readers expect the mean between the other two, so the band is widened where it is not.
    """
    low, high = np.minimum(slots.p10_w, slots.power_w), np.maximum(slots.p90_w, slots.power_w)
    table = np.round(np.array([slots.power_w, low, high]) * per_w, 4).T.tolist()
    keys = ("pv_estimate", "pv_estimate10", "pv_estimate90")
    return [dict(zip(keys, row, strict=True)) for row in table]


def marks(forecast: Forecast, slots: Slots) -> list[dict[str, bool]]:
    """Return a `past_weather` key for each slot that no weather forecast reaches.

    Readers that do not know the key ignore it.
    """
    end_s = slots.start_s + slots.step_s * len(slots.power_w)
    past = forecast.past_weather(slots.step_s, slots.start_s, end_s)
    return [{"past_weather": True} if is_past else {} for is_past in past.tolist()]
