"""The stages that a forecast and a day's lesson both pass through, so that each is one code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import SLOTS_PER_DAY
from edgepv.forecaster.state import Memory
from edgepv.models.day_ahead.model import Plan
from edgepv.models.day_ahead.weather_buffer import TIERS
from edgepv.models.nowcast.model import Guess, Nowcast, Scene
from edgepv.models.quality import screening as quality
from edgepv.models.quality.readings import no_readings
from edgepv.models.quality.screening import WRONG_METER, Fault, Screened
from edgepv.models.trained.inputs import DayAheadInputs, NowcastInputs
from edgepv.models.viewing import hour_view, hourly

# With less clear-sky power than this, a reading says nothing of the clouds.
LEAST_CLEAR_PU = 0.01


@dataclass(frozen=True, eq=False)
class Outline:
    """The day-ahead forecast by slot, from the start of yesterday."""

    start_s: int
    power_pu: Floats
    error_pu: Floats
    clear_pu: Floats
    most_pu: Floats
    tier: Ints


def outline(plans: Sequence[Plan], corrected_pu: Floats | None, ceiling_pu: float) -> Outline:
    """`corrected_pu` is a bundle's word on the last hours of the plans."""
    by_slot = [plan.slot_pu for plan in plans]
    if corrected_pu is not None:
        hours = np.concatenate([plan.power_pu for plan in plans])
        hours[-len(corrected_pu) :] = corrected_pu
        by_slot[1:] = [
            p.by_slot(h) for p, h in zip(plans[1:], hours.reshape(-1, 24)[1:], strict=True)
        ]
    clear = np.concatenate([plan.slot_clear_pu for plan in plans])
    physics = np.concatenate([plan.day.clear_pu for plan in plans])
    lit = np.concatenate([plan.day.lit for plan in plans])
    # The edge of a cloud can add a third to the clear sky.
    most = np.minimum(1.35 * np.maximum(clear, physics) + 0.03, ceiling_pu) * lit
    return Outline(
        start_s=plans[0].day.sun.start_s,
        power_pu=np.minimum(np.concatenate(by_slot), most),
        error_pu=np.concatenate([plan.slot_error_pu for plan in plans]),
        clear_pu=clear,
        most_pu=most,
        tier=np.repeat(np.concatenate([plan.tier for plan in plans]), SLOTS_PER_DAY // 24),
    )


def screen_today(memory: Memory, plan: Plan, finished: bool = False) -> Screened:
    recent = memory.recent
    today = quality.screen(recent.raw_pu, recent.signalled, plan, memory.level.recent_peak_pu)
    faults = today.faults | quality.faults_of_total(recent.raw_pu, today.seen_pu, plan)
    if finished:
        proven = memory.day_ahead.envelope.best_pu(plan.day)
        if (held := quality.held_to_load(today.sound_pu, plan, proven)).any():
            faults |= Fault.CURTAILED
            today = replace(today, sound_pu=np.where(held, np.nan, today.sound_pu))
    past = memory.diary.faults_within(4, memory.today_s)
    # A battery that ran empty before dusk is still there.
    battery = sum(bool(each & Fault.BATTERY) for each in past) >= 2
    # Next to nothing, from a meter that was never seen to work, is no outage to be followed.
    unproven = not memory.days_learned or bool(past and past[-1] & WRONG_METER)
    if faults & WRONG_METER or battery or (unproven and not (today.seen_pu > 0.02).any()):
        nothing = no_readings()
        return Screened(nothing, nothing, np.zeros(SLOTS_PER_DAY, dtype=bool), today.ends, faults)
    sound = no_readings() if faults & Fault.SNOW else today.sound_pu
    return replace(today, sound_pu=sound, faults=faults)


def view_hours(memory: Memory, plans: Sequence[Plan], today: Screened, hour: int) -> DayAheadInputs:
    sound = np.concatenate([memory.recent.yesterday_sound_pu, today.sound_pu])
    clear = np.concatenate([plan.slot_clear_pu for plan in plans[:2]])
    return hour_view(plans, memory.day_ahead.sources, hourly(sound, clear), hour)


def scene(memory: Memory, ahead: Outline, today: Screened) -> Scene:
    """Yesterday, today and tomorrow."""
    measured = np.concatenate([memory.recent.yesterday_sound_pu, today.sound_pu, no_readings()])
    series = np.zeros((3, len(measured)))
    slots = min(len(measured), len(ahead.power_pu))
    series[:, :slots] = ahead.power_pu[:slots], ahead.clear_pu[:slots], ahead.error_pu[:slots]
    return Scene(measured, *series)


def nowcast_for(memory: Memory, plan: Plan) -> Nowcast:
    blind = (plan.clear_pu * (plan.tier == TIERS)).sum() > 0.5 * plan.clear_pu.sum()
    return memory.blind_nowcast if blind else memory.nowcast


def view_near(
    start_s: int, seen: Scene, issues: Ints, guess: Guess, neighbours: Mapping[str, Floats]
) -> NowcastInputs:
    return NowcastInputs(
        start_s=start_s,
        issues=issues,
        measured_pu=seen.measured_pu,
        clear_pu=seen.clear_pu,
        day_ahead_pu=seen.day_ahead_pu,
        neighbours=neighbours,
        own_pu=guess.power_pu,
        features=guess.features,
    )
