"""Learning from a finished day. Every stage is scored on the day before it learns from it."""

from collections.abc import Callable, Sequence

import numpy as np

from edgepv.core.grid import coarsen, no_readings
from edgepv.core.series import Floats
from edgepv.forecaster.outcomes import day_ahead_outcomes, nowcast_outcomes
from edgepv.forecaster.pipeline import Pipeline
from edgepv.forecaster.roof_update import MIN_KNOWN_WEEKS, update_roof
from edgepv.forecaster.schema import State
from edgepv.forecaster.scorecard import scored_day
from edgepv.models.condition.level import Level
from edgepv.models.condition.model import Explanation
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.nowcast.model import issue_slots, issue_weight
from edgepv.models.power_series import TODAY, PowerSeries, base_forecast
from edgepv.models.quantiles import Outcomes
from edgepv.models.trained.bands import hourly_quantiles
from edgepv.models.trained.inputs import (
    NEAR_SLOTS,
    NowcastInputs,
    TrainingExample,
)

MIN_WEIGHT = 0.25  # a day that counts for less, as one under snow does, is not learned from
UNKNOWN_DRIFT = 0.13  # it takes weeks without readings, or without sunshine, to doubt it so much
FIRST_DAYS = 40  # throttling that is recognised within so many days was there from the start
DAYLIGHT_SHARE = 0.2  # of the day's highest clear sky, in an hour that is worth learning


def update(
    state: State,
    pipeline: Pipeline,
    by_lead: Sequence[tuple[int, DayForecast]],
    on_example: Callable[[TrainingExample], None] | None,
) -> Explanation:
    """Return the day's explanation, as the stages have learned it."""
    ensemble, days, given = pipeline.ensemble, pipeline.days(0), pipeline.today()
    forecast, so_far = given.forecast, pipeline.explained()
    inputs = pipeline.day_ahead_inputs(days, so_far, 0) if ensemble or on_example else None
    made = ensemble.predict_day_ahead(inputs) if ensemble and inputs else None
    base = base_forecast(days, made.power_pu if made else None, pipeline.most_pu)
    size, gain = state.condition.size, state.condition.level.gain
    served = state.snow.predict(base, days).power_pu[TODAY] * given.present * size

    was_told = state.condition.throttling.is_told
    today = state.condition.update(given, so_far)
    scored = scored_day(forecast, by_lead, served, state.quality.raw_pu, today.lost_pu)
    state.scorecard.update(state.today_s, *scored)
    state.snow = state.snow.update(forecast, today.level.snow, today.observed_pu)

    target = forecast.hourly(today.valid_pu)
    in_daylight = target[forecast.clear_pu >= DAYLIGHT_SHARE * forecast.clear_pu.max()]
    usable = today.weight > MIN_WEIGHT and not np.isnan(in_daylight).all()
    if usable:
        state.days_learned += 1
        near, near_target, outcomes = _update_nowcast(state, pipeline, base, today)
        if inputs:
            bands = hourly_quantiles(base[TODAY], pipeline.bands())
            if ensemble and made:
                ensemble.update_day_ahead(state.today_s, made, target)
                ensemble.update_quantiles(state.today_s, inputs, bands, target)
            if on_example:
                on_example(TrainingExample(inputs, target, near, near_target, bands))
        for lead_class, each in by_lead:
            power = base.power_pu[TODAY] if each is forecast else each.slot_pu
            outcomes.append(day_ahead_outcomes(each, lead_class, power, today.sample_pu))
        state.quantiles.update(outcomes)
        imputation_error = coarsen(np.fmax(today.sample_pu, 0) - np.fmax(today.valid_pu, 0))
        state.day_ahead.update(forecast, by_lead, target, imputation_error, today.weight)
        is_unknown = given.expected.drift_spread > UNKNOWN_DRIFT
        is_unknown &= state.roof.hours.weeks >= MIN_KNOWN_WEEKS
        update_roof(state.roof, state.condition, pipeline.site, given, today)
        if is_unknown:
            _follow_drift(state, today.level.gain / gain)
    throttling = state.condition.throttling
    is_news = throttling.is_told and not was_told and state.days_learned <= FIRST_DAYS
    if is_news and throttling.load_only > 0.5:
        _forget_first_days(state)
    state.day_ahead.discount_bias(state.condition.size / size)
    valid_pu = today.valid_pu if usable else no_readings()
    state.quality.update(state.today_s, today.faults, today.given_pu * today.size, valid_pu)
    return today


def _follow_drift(state: State, change: float) -> None:
    """Scale the forecast at once by a change of the drift that comes after a long doubt.

    The regressions follow the usual drift, but would take weeks to find a roof that was washed
    while the gateway was off. The clear sky stays the same in watts, or a bright day in winter
    would make the next summer look like a loss.
    """
    state.condition.sound_size *= change
    state.roof.rescale(1 / change)


def _forget_first_days(state: State) -> None:
    """Start again from the description, on a roof that has only ever been seen throttled.

    Until the throttling was recognised, the house's load was learned as the roof's power. No free
    hour will come that could correct this.
    """
    state.roof.forget_planes()
    state.day_ahead.forget_regressions()
    state.condition.level = Level()


def _update_nowcast(
    state: State, pipeline: Pipeline, base: PowerSeries, today: Explanation
) -> tuple[NowcastInputs | None, Floats, list[Outcomes]]:
    issues = issue_slots(base, np.where(pipeline.today().screened.ends, today.free_pu, np.nan))
    if not len(issues):
        return None, np.empty((0, NEAR_SLOTS)), []
    measured = pipeline.valid_pu(today)
    own = state.nowcast.predict(base, measured, issues)
    both = np.array([measured, measured])
    both[1, TODAY] = today.sample_pu
    both = both[:, issues[:, None] + np.arange(NEAR_SLOTS)]
    target, sample = np.where(np.isnan(both) & (own.clear_pu == 0), 0, both)
    inputs, power = pipeline.nowcast_inputs(base, measured, issues, own), own.power_pu
    if pipeline.ensemble:
        made = pipeline.ensemble.predict_nowcast(inputs)
        pipeline.ensemble.update_nowcast(state.today_s, made, target)
        power = made.power_pu
    state.nowcast.update(base, own, target)
    outcomes = nowcast_outcomes(own, power, sample, issue_weight(base, len(issues)))
    return inputs, np.where(own.clear_pu > 0, target, np.nan), [outcomes]
