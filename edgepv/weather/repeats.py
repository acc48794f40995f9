"""Detecting a weather run that repeats the one before it, and so need not be written to disk."""

import numpy as np

from edgepv.core.series import OBSERVED, WeatherRun
from edgepv.core.times import HOUR_S, floor_to

# Global models run this often. After this long a repeat is kept, to show that the service is alive.
RENEW_S = 6 * HOUR_S


def repeats(run: WeatherRun, before: WeatherRun | None) -> bool:
    """Tell whether `run` has the same values as `before`, from the hour of its issue onwards."""
    if run.source == OBSERVED:  # observations have no coming hours to compare
        return False
    if before is None or not 0 <= run.issue_s - before.issue_s < RENEW_S:
        return False
    coming = run.time_s >= floor_to(run.issue_s, HOUR_S)
    shared = np.isin(before.time_s, run.time_s[coming])
    return all(
        name in before.fields
        and np.array_equal(values[coming], before.fields[name][shared], equal_nan=True)
        for name, values in run.fields.items()
    )
