"""Learning from a finished day. Every part is judged on the day before it learns from it."""

from collections.abc import Callable, Mapping

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.forecaster.state import Memory
from edgepv.models import stages
from edgepv.models.day_ahead.cache import Planner
from edgepv.models.day_ahead.model import Plan
from edgepv.models.quality.screening import Screened
from edgepv.models.quantiles import FIRST_NEAR_GROUP, NEAR_GROUP
from edgepv.models.roof.capacity import RECENT_DAYS
from edgepv.models.roof.orientation import Survey
from edgepv.models.trained.ensemble import Panel
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs, TrainingExample
from edgepv.models.viewing import hourly


def study_day(
    site: Site,
    memory: Memory,
    planner: Planner,
    panel: Panel | None,
    neighbours: Mapping[str, Floats],
    on_example: Callable[[TrainingExample], None] | None,
) -> Screened:
    plans = [planner.plan(-1), planner.plan(0)]
    plan = plans[1]
    today = stages.screen_today(memory, plan, finished=True)
    target = np.where(plan.clear_pu > 0, hourly(today.sound_pu, plan.slot_clear_pu), np.nan)
    view = stages.view_hours(memory, plans, today, 0) if panel or on_example else None
    corrected = panel.hours(view, target) if panel and view else None
    ahead = stages.outline(plans, corrected, ceiling_pu(site, memory))
    measured = hourly(np.maximum(memory.recent.raw_pu, 0), plan.slot_clear_pu)
    memory.diary.write(plan, measured, coarsen(ahead.power_pu)[24:], today.faults)
    if np.isnan(target[plan.clear_pu >= 0.2 * plan.clear_pu.max()]).all():
        return today

    memory.days_learned += 1
    memory.bands.fade()
    near, near_target = _study_nowcast(memory, plan, ahead, today, panel, neighbours)
    if on_example and view:
        on_example(TrainingExample(view, target, near, near_target))
    for tier, older in planner.plans_by_tier():
        power = ahead.power_pu[SLOTS_PER_DAY:] if older is plan else older.slot_pu
        _study_tier(memory, older, tier, power, today.sound_pu, target)
    memory.day_ahead.learn(plan, target)
    _study_roof(site, memory, plan, today.sound_pu, target)
    if panel:
        panel.close_day()
    return today


def ceiling_pu(site: Site, memory: Memory) -> float:
    """The inverters' limit as stated or as seen, and otherwise what the panels can give."""
    panels = max(1.05, 1.1 * memory.level.recent_peak_pu)
    return min(site.limit_w / site.capacity_w, memory.level.ceiling_pu, panels)


def _study_nowcast(
    memory: Memory,
    plan: Plan,
    ahead: stages.Outline,
    today: Screened,
    panel: Panel | None,
    neighbours: Mapping[str, Floats],
) -> tuple[NowcastInputs | None, Floats]:
    telling = today.ends & ~np.isnan(today.sound_pu) & (plan.slot_clear_pu > stages.LEAST_CLEAR_PU)
    issues = SLOTS_PER_DAY + 1 + np.flatnonzero(telling)
    if not len(issues):
        return None, np.empty((0, NEAR_SLOTS))
    scene = stages.scene(memory, ahead, today)
    nowcast = stages.nowcast_for(memory, plan)
    guess = nowcast.guess(scene, issues)
    target = scene.measured_pu[issues[:, None] + np.arange(NEAR_SLOTS)]
    target = np.where(np.isnan(target) & (guess.clear_pu == 0), 0, target)
    view = stages.view_near(ahead.start_s, scene, issues, guess, neighbours)
    power = panel.near(view, target) if panel else guess.power_pu
    weight = (plan.slot_clear_pu > 0).sum() / SLOTS_PER_HOUR / max(len(issues), 8)
    rows = np.array([target, power, guess.error_pu, guess.clear_pu])
    # A few issues an hour are enough for the bands.
    every = max(len(issues) // 30, 1)
    memory.bands.learn(NEAR_GROUP, rows[:, ::every], weight * every)
    memory.bands.learn_days(FIRST_NEAR_GROUP, rows[:, ::every], weight * every / 4)
    nowcast.learn(guess, target, weight)
    return view, np.where(guess.clear_pu > 0, target, np.nan)


def _study_tier(
    memory: Memory, plan: Plan, tier: int, power_pu: Floats, sound_pu: Floats, target_pu: Floats
) -> None:
    its_own = plan.tier == tier
    memory.day_ahead.learn_record(plan, tier, np.where(its_own, target_pu, np.nan))
    rows = np.array([sound_pu, power_pu, plan.slot_error_pu, plan.slot_clear_pu])
    if plan.clear_pu[its_own].sum() > 0.5 * plan.clear_pu.sum():
        memory.bands.learn_days(tier, rows[:, None], 1)
    rows[0, ~np.repeat(its_own, SLOTS_PER_HOUR)] = np.nan
    memory.bands.learn(np.full(SLOTS_PER_DAY, tier), rows, 1)


def _study_roof(
    site: Site, memory: Memory, plan: Plan, sound_pu: Floats, target_pu: Floats
) -> None:
    model = memory.day_ahead
    model.envelope.learn(plan.day, sound_pu)
    if memory.level.learn(plan, memory.recent.raw_pu, sound_pu):
        model.envelope.forget_all_but(RECENT_DAYS)
        memory.survey = Survey(adopted=memory.survey.adopted)
        model.recent[:] = 0
        for learner in model.learners:
            learner.ridge.fade(0.03)
    kept = memory.survey.learn(plan.day, target_pu, ceiling_pu(site, memory))
    if kept and memory.survey.reconsider(site):
        for learner in model.learners:
            learner.ridge.fade(0.7)
