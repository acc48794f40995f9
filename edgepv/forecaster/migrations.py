"""From each earlier format of `learner.state` to the next."""

import re
from collections.abc import Callable, Mapping
from typing import Any

# By key: an array's bytes, a value of the header, or None for what starts empty.
Stored = dict[str, Any]

_RENAMED_IN_2 = {
    "^recent/": "quality/", "seen_pu$": "observed_pu", "sound_pu$": "valid_pu",
    "^diary/faults": "quality/faults", "^diary/": "scorecard/",
    "^day_ahead/envelope/": "clear_sky/", "^level/": "capacity/", "promised$": "sunshine",
    "^survey/": "clear_days/", "merit$": "score", "^day_ahead/recent": "day_ahead/bias",
    "/tape/": "/buffer/", "/learner/": "/regression/", "^bands/": "quantiles/",
    "^blind_nowcast/": "nowcast_without_weather/", "^standing/": "ensemble/",
}  # fmt: skip


def _to_2(old: Stored) -> Stored:
    new = {"quality/day_s": old["diary/start_s"], "ensemble/bands/losses": None}
    for key, value in old.items():
        for pattern, replacement in _RENAMED_IN_2.items():
            key = re.sub(pattern, replacement, key)
        new[key] = value
    return new


MIGRATIONS: Mapping[int, Callable[[Stored], Stored]] = {1: _to_2}
