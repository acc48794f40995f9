"""Test vectors: made-up inputs that are stored in the bundle, with the answers from training.

They are stored, not made again on the gateway, so a later version can change how they are made.
They hold none of the site's readings.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.series import Floats
from edgepv.core.times import SLOT_S, SLOTS_PER_DAY
from edgepv.models.trained.inputs import HISTORY_HOURS, NEAR_SLOTS, DayAheadInputs, NowcastInputs
from edgepv.models.trained.part import Part

_START_S = 1_774_051_200  # an equinox, so that every site has daylight
_HOURS = HISTORY_HOURS + 48
_ISSUES = SLOTS_PER_DAY + np.arange(0, SLOTS_PER_DAY, SLOTS_PER_DAY // 4)
_SLOTS = int(_ISSUES[-1]) + NEAR_SLOTS


def make_inputs(part: Part) -> dict[str, NDArray[Any]]:
    """Return made-up input series for the part, with a few values missing."""

    def series(rows: int, length: int, phase: int) -> Floats:
        step = np.arange(length) + 37.0 * (phase + np.arange(rows))[:, None]
        made_up: Floats = np.round(16 + 7 * np.sin(step / 7) + 3 * np.sin(step * 1.7)) / 32
        return made_up

    length, named = (_HOURS, part.sources) if part.role != "near" else (_SLOTS, part.neighbours)
    power = series(4 + len(named), length, 0)
    power[1] += 0.25  # the clear sky
    power[0, 5::17] = np.nan
    if "profiles" in part.arrays:
        # A neighbour model ignores sites that produce at night, and would answer nothing.
        from edgepv.models.trained.neighbours.profile import clear_sky_pu

        daylight = clear_sky_pu(part.arrays["profiles"].astype(float), _START_S, SLOT_S, length)
        power[[0, *range(4, len(power))]] *= daylight
    features = series(len(part.features), _HOURS if part.role != "near" else len(_ISSUES), 11)
    features.reshape(-1)[3::19] = np.nan
    inputs = {"power": power.astype(np.float16), "features": features.astype(np.float16)}
    return {**inputs, "times": np.array([_START_S, *(_ISSUES if part.role == "near" else ())])}


def model_inputs(part: Part, inputs: Mapping[str, NDArray[Any]]) -> DayAheadInputs | NowcastInputs:
    measured, clear, base, own, *named = inputs["power"].astype(float)
    features = _by_name(part.features, inputs["features"].astype(float))
    start_s, issues = int(inputs["times"][0]), inputs["times"][1:].astype(np.int64)
    if part.role != "near":
        measured[HISTORY_HOURS:] = np.nan
        return DayAheadInputs(
            start_s=start_s,
            measured_pu=measured,
            clear_pu=clear,
            physics_pu=base,
            own_pu=own,
            sources_pu=_by_name(part.sources, named),
            features=features,
        )
    return NowcastInputs(
        start_s=start_s,
        issues=issues,
        measured_pu=measured,
        clear_pu=clear,
        day_ahead_pu=base,
        neighbours=_by_name(part.neighbours, named),
        own_pu=own[issues[:, None] + np.arange(NEAR_SLOTS)],
        features=features,
    )


def _by_name(names: tuple[str, ...], rows: Iterable[Floats]) -> dict[str, Floats]:
    return dict(zip(names, rows, strict=True))
