"""From each earlier format of `learner.state` to the next."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from edgepv.core.series import Floats

# By key: an array or its bytes, a value of the header, or None for what starts empty.
Stored = dict[str, Any]

_RENAMED_IN_2 = {
    "^recent/": "quality/", "seen_pu$": "observed_pu", "sound_pu$": "valid_pu",
    "^diary/faults": "quality/faults", "^diary/": "scorecard/",
    "^day_ahead/envelope/": "clear_sky/", "^level/": "capacity/", "promised$": "sunshine",
    "^survey/": "clear_days/", "merit$": "score", "^day_ahead/recent": "day_ahead/bias",
    "/tape/": "/buffer/", "/learner/": "/regression/", "^bands/": "quantiles/",
    "^blind_nowcast/": "nowcast_without_weather/", "^standing/": "ensemble/",
}  # fmt: skip
_NEW_IN_2 = (
    "throttling/power_pu", "throttling/level_pu", "throttling/is_cap", "throttling/found_s",
    "snow/days", "snow/last_s", "snow/share", "snow/warmest_c",
    "capacity/energy", "capacity/clear_top", "capacity/scale",
    "capacity/variance", "capacity/measured_s",
    "scorecard/throttled_pu", "scorecard/rivals_pu",
)  # fmt: skip


def _to_2(old: Stored) -> Stored:
    new = {"quality/day_s": old["diary/start_s"], "ensemble/bands/losses": None}
    new |= dict.fromkeys(_NEW_IN_2)
    # Format 1 has learned the roof as it is after a step.
    new["capacity/previous_scale"] = 1 / old["level/change"]
    for key, value in old.items():
        for pattern, replacement in _RENAMED_IN_2.items():
            key = re.sub(pattern, replacement, key)
        new[key] = value
    return _with_upper_triangles(_with_six_lead_classes(new))


def _array(stored: bytes, *shape: int) -> Floats:
    return np.frombuffer(stored, "<f8").reshape(shape)


def _with_six_lead_classes(old: Stored) -> Stored:
    """The last class of four is now three, and the buffers hold an eighth day."""
    new = dict(old)
    buffers = [key for key in old if key.endswith("/buffer/values")]
    for key in buffers:
        values = _array(old[key], 4, 13, 192)
        new[key] = np.pad(values, [(0, 2), (0, 0), (0, 24)], constant_values=np.nan)
    key = "day_ahead/blend/products"
    new[key] = np.pad(_array(old[key], 4, 9, 9), [(0, 2), (0, 0), (0, 0)])
    key = "quantiles/counts"
    new[key] = np.insert(_array(old[key], 9, 4, 7, 96), [4, 4], 0, axis=0)
    # The expected error has a regression more, and a column for each new class. The sources'
    # spread used to include the season, so with one source it was another quantity.
    columns = np.insert(np.eye(14), [4, 4], 0, axis=0)
    columns[-2] *= len(buffers) > 1
    xx, xy = _array(old["day_ahead/error/xx"], 2, 14, 14), _array(old["day_ahead/error/xy"], 2, 14)
    new["day_ahead/error/xx"] = (columns @ xx[[0, 0, 1]] @ columns.T).tobytes()
    new["day_ahead/error/xy"] = (xy[[0, 0, 1]] @ columns.T).tobytes()
    return new


def _with_upper_triangles(old: Stored) -> Stored:
    new = dict(old)
    for stem in (key.removesuffix("/xx") for key in old if key.endswith("/xx")):
        size = len(old[f"{stem}/xx"]) // len(old[f"{stem}/xy"])
        rows, columns = np.triu_indices(size)
        new[f"{stem}/upper"] = _array(old[f"{stem}/xx"], -1, size, size)[:, rows, columns]
    return new


MIGRATIONS: Mapping[int, Callable[[Stored], Stored]] = {1: _to_2}
