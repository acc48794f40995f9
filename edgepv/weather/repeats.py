"""Leaving out a run that says what the one before it said, which spares the disk."""

import numpy as np

from edgepv.core.series import OBSERVED, WeatherRun
from edgepv.core.times import HOUR_S, floor_to

# Global models run this often. A repeat that is let through then shows that the service is alive.
RENEW_S = 6 * HOUR_S


def repeats(run: WeatherRun, before: WeatherRun | None) -> bool:
    """Whether `before` has all that `run` says from its own hour on."""
    if run.source == OBSERVED:  # it is all about the past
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
