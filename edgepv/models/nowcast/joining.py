"""Bringing the day-ahead forecast up to the minute with today's readings."""

from collections.abc import Mapping

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.forecaster.state import Memory
from edgepv.models import stages
from edgepv.models.day_ahead.model import Plan
from edgepv.models.quality.screening import Fault, Screened
from edgepv.models.quantiles import NEAR_GROUP
from edgepv.models.trained.ensemble import Panel
from edgepv.models.trained.inputs import NEAR_SLOTS

# After the nowcast's last lead, what is left of its correction fades over these slots.
_FADE = np.linspace(1, 0, 4 * SLOTS_PER_HOUR + 1)[1:]
# An outage or snow is taken to last, with this half-life.
_OUTAGE_HALF_LIFE_SLOTS = 10 * SLOTS_PER_HOUR


def correct(
    rows: Floats,
    group: Ints,
    now: int,
    memory: Memory,
    plan: Plan,
    ahead: stages.Outline,
    today: Screened,
    panel: Panel | None,
    neighbours: Mapping[str, Floats],
) -> None:
    """Change power and error (`rows` 0 and 1) and `group` in place. All start with yesterday."""
    seen = np.concatenate([memory.recent.yesterday_seen_pu, today.seen_pu])[:now]
    telling = np.flatnonzero(
        ~np.isnan(today.seen_pu[: now - SLOTS_PER_DAY])
        & (plan.slot_clear_pu[: now - SLOTS_PER_DAY] > stages.LEAST_CLEAR_PU)
    )
    if len(telling):
        issue = SLOTS_PER_DAY + int(telling[-1]) + 1
        if today.dead[telling[-1]]:
            _follow_outage(rows, issue, 0)
        elif today.faults & Fault.SNOW:
            last = SLOTS_PER_DAY + telling[-2:]
            _follow_outage(rows, issue, seen[last].sum() / (rows[0, last].sum() + 1e-3))
        else:
            scene, issues = stages.scene(memory, ahead, today), np.array([issue])
            guess = stages.nowcast_for(memory, plan).guess(scene, issues)
            power = guess.power_pu
            if panel:
                power = panel.near(
                    stages.view_near(ahead.start_s, scene, issues, guess, neighbours)
                )
            _join(rows, issue, power[0], guess.error_pu[0])
            group[issue : issue + NEAR_SLOTS] = NEAR_GROUP
    # What has happened is no longer forecast.
    known = np.flatnonzero(~np.isnan(seen))
    rows[0, known], rows[1, known] = seen[known], 0
    np.clip(rows[0], 0, rows[3], out=rows[0])


def _join(rows: Floats, issue: int, power_pu: Floats, error_pu: Floats) -> None:
    end = issue + NEAR_SLOTS
    after = slice(end, end + len(_FADE))
    share = (power_pu[-1] - rows[0, end - 1]) / (rows[2, end - 1] + 0.01)
    rows[0, after] += share * _FADE * rows[2, after]
    rows[1, after] *= 1 + _FADE * ((error_pu[-1] + 1e-3) / (rows[1, end - 1] + 1e-3) - 1)
    rows[0, issue:end], rows[1, issue:end] = power_pu, error_pu


def _follow_outage(rows: Floats, issue: int, share_left: float) -> None:
    """For the rest of the day only: tomorrow is forecast as if it were over."""
    rest = slice(issue, 2 * SLOTS_PER_DAY)
    over = 1 - 0.5 ** (np.arange(1, rest.stop - issue + 1) / _OUTAGE_HALF_LIFE_SLOTS)
    share_left = min(share_left, 1)
    regained = (1 - share_left) * over * rows[0, rest]
    rows[0, rest] = share_left * rows[0, rest] + regained
    rows[1, rest] = np.maximum(1.5 * regained, max(share_left, 0.1) * rows[1, rest])
