"""From each earlier format of `learner.state` to the next."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S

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
    """Split the last of four lead classes into three, and add an eighth day to the buffers."""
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


_NEW_IN_3 = (
    "planes/weights", "orientation/misfit", "orientation/agreed", "shade/probability",
    "condition/throttled_share", "level/drift", "level/noise", "level/sunniness",
    "verdict/share", "verdict/since_s", "verdict/first_s",
    "throttling/shade", "throttling/sure_days", "throttling/sure_s",
    "satellite/fields", "satellite/bias", "satellite/error", "satellite/days",
    "recent_days/rows", "recent_days/older_loss_h", "evening_pu",
)  # fmt: skip


def _to_3(old: Stored) -> Stored:
    """Turn each week's clearest day into bright hours. `upgrading` does what needs the sun."""
    new = old | dict.fromkeys(_NEW_IN_3)
    new |= {key.replace("buffer/issue_s", "trust"): 1.0 for key in old if key.endswith("/issue_s")}
    new |= {f"ceiling/{name}": old[f"capacity/{name}"] for name in ("peak_pu", "clipped_pu")}
    new |= {f"bright_hours/{name}": old[f"clear_days/{name}"] for name in ("start_s", "sun")}
    score = _array(old["clear_days/score"], 52, 1)
    was_clear = score > max(0.65 * score.max(), 0.25)
    new["bright_hours/power_pu"] = np.where(
        was_clear, _array(old["clear_days/power_pu"], 52, 24), np.nan
    )
    adopted = _array(old["clear_days/adopted"], 1, 2)
    new["orientation/fitted"] = np.pad(adopted, [(0, 63), (0, 0)], constant_values=np.nan)
    new["orientation/is_adopted"] = not np.isnan(adopted).any()
    is_sure = _array(old["clear_sky/confidence"], 288) > 0.5
    new["clear_sky/ratio"] = np.where(is_sure, _array(old["clear_sky/ratio"], 288), np.nan)
    new["snow/chance"] = float(bool(old["snow/days"]))
    return new | _level_of_format_2(old) | _throttling_of_format_2(old)


def _level_of_format_2(old: Stored) -> Stored:
    """Carry over a drop that format 2 had found as only likely, since some were false."""
    scale = old["capacity/scale"] or 1.0
    sound_size = max(scale, old["capacity/previous_scale"])
    probability = np.zeros((5, 101))
    probability[0, 60] = 0.05
    probability[0, max(60 + round(np.log(scale / sound_size) / 0.04), 0)] += 0.95
    return {
        "condition/sound_size": sound_size,
        "condition/judged_s": old["capacity/measured_s"],
        "level/probability": probability,
        "level/variance": np.full(101, 0.05**2) if old["days_learned"] else None,
        "level/since_s": np.full(101, old["capacity/changed_s"]),
    }


def _throttling_of_format_2(old: Stored) -> Stored:
    """Carry over throttling that format 2 saw in the last 45 days as likely, of any kind."""
    is_active = (
        old["throttling/level_pu"] and old["today_s"] - old["throttling/found_s"] < 45 * DAY_S
    )
    return {"throttling/probability": np.full((10, 22), 0.9 / 220 * bool(is_active))}


MIGRATIONS: Mapping[int, Callable[[Stored], Stored]] = {1: _to_2, 2: _to_3}
