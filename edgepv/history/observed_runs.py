"""When the rows of the observed sky become known, in a replay and in the store."""

from collections.abc import Mapping

import numpy as np

from edgepv.core.series import OBSERVED, Floats, Ints, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.models.daylight import solar_day_start

# A row counts as known this long after its interval ends.
DELAY_S = HOUR_S


def observed_runs(
    time_s: Ints, step_s: int, fields: Mapping[str, Floats], longitude: float
) -> list[WeatherRun]:
    """Divide ascending rows into one run for each day. A row without `ghi_w_m2` is left out.

    The forecaster needs a day's sky when that day ends, at solar midnight. So a run is issued one
    slot before then, and holds the rows that have become known since the run before it.
    """
    if "ghi_w_m2" not in fields:
        return []
    rows = np.flatnonzero(~np.isnan(fields["ghi_w_m2"]))
    known_s = time_s[rows] + step_s + DELAY_S
    issues_s = known_s + (solar_day_start(0, longitude) - SLOT_S - known_s) % DAY_S
    each_issue_s, firsts = np.unique(issues_s, return_index=True)
    return [
        WeatherRun(OBSERVED, issue_s, time_s[day], step_s, {n: v[day] for n, v in fields.items()})
        for issue_s, day in zip(each_issue_s.tolist(), np.split(rows, firsts)[1:], strict=True)
    ]
