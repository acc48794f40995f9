"""A member's forecast weather by the hour, as it was known at each issue."""

from collections.abc import Sequence

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import WEATHER_FIELDS, Floats, Ints, WeatherRun
from edgepv.core.times import HOUR_S


def as_known(
    runs: Sequence[WeatherRun], fields: Sequence[str], issue_s: Ints, hour_s: Ints
) -> Floats:
    """Return the mean of each source's newest run at `issue_s`, as (fields, *hour_s.shape)."""
    found = [
        _newest([run for run in runs if run.source == source], fields, issue_s, hour_s)
        for source in sorted({run.source for run in runs})
    ]
    if not found:
        return np.full((len(fields), *hour_s.shape), np.nan)
    return known_mean(np.array(found), axis=0)


def _newest(
    runs: Sequence[WeatherRun], fields: Sequence[str], issue_s: Ints, hour_s: Ints
) -> Floats:
    lengths = [len(run.time_s) for run in runs]
    step_s = np.repeat([run.step_s for run in runs], lengths)
    # A row of several hours stands for each of them.
    hours = np.maximum(step_s // HOUR_S, 1)
    row = np.repeat(np.arange(len(hours)), hours)
    within = np.arange(len(row)) - (np.cumsum(hours) - hours)[row]
    hour = np.concatenate([run.time_s for run in runs])[row] // HOUR_S + within
    issued_s = np.repeat([run.issue_s for run in runs], lengths)[row]
    keys, cell = np.unique(_key(hour, issued_s), return_inverse=True)
    at = np.searchsorted(keys, _key(hour_s // HOUR_S, issue_s), side="right") - 1
    found = np.full((len(fields), *hour_s.shape), np.nan)
    if not len(keys):
        return found
    told = (at >= 0) & (keys[at] >> 34 == hour_s // HOUR_S)
    for number, name in enumerate(fields):
        if any(name in run.fields for run in runs):
            values = np.concatenate(
                [run.fields.get(name, np.full(len(run.time_s), np.nan)) for run in runs]
            )
            values = np.clip(values, *WEATHER_FIELDS[name])
            values = (values * HOUR_S / step_s if name == "precip_mm" else values)[row]
            count = np.bincount(cell, np.isfinite(values))
            means = np.bincount(cell, np.nan_to_num(values)) / np.where(count, count, np.nan)
            found[number, told] = means[at[told]]
    return found


def _key(hour: Ints, issue_s: Ints) -> Ints:
    """Return a key that sorts by hour and then by issue time."""
    return (hour << 34) + issue_s
