"""When to run an appliance: the span of a given length that holds the most solar energy."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.times import HOUR_S, floor_to
from edgepv.forecaster.forecast import Energy, Forecast
from edgepv.outputs.days import LocalDay

STEP_S = 900  # a window starts on a quarter hour
USUAL_HOURS = 3  # about one run of a washing machine or a dishwasher
# A window that holds less of its day's energy is only the last light of the evening.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Window:
    start_s: int
    end_s: int
    energy: Energy  # with the band of the window as a whole


def best_window(forecast: Forecast, day: LocalDay, hours: int = USUAL_HOURS) -> Window | None:
    """Finds the `hours` of the day with the most expected energy. They never start in the past.

    Of equal windows the earliest is taken. The result is None once the day is as good as over.
    """
    earliest_s = max(day.start_s, floor_to(forecast.issued_s, STEP_S) + STEP_S)
    width = hours * HOUR_S // STEP_S
    if earliest_s + width * STEP_S > day.end_s:
        return None
    # Whole watts, as they are published, so that a reader of the slots finds the same window.
    power_w = np.rint(forecast.slots(STEP_S, earliest_s, day.end_s).power_w)
    start_s = earliest_s + STEP_S * int(np.convolve(power_w, np.ones(width), "valid").argmax())
    end_s = start_s + width * STEP_S
    energy = forecast.energy(start_s, end_s)
    return Window(start_s, end_s, energy) if energy.kwh > _LEAST_SHARE * day.energy.kwh else None
