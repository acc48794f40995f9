"""Learning from a finished day. Every stage is scored on the day before it learns from it."""

from collections.abc import Callable

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.forecaster.outcomes import day_ahead_outcomes, nowcast_outcomes
from edgepv.forecaster.pipeline import Pipeline
from edgepv.forecaster.schema import State
from edgepv.forecaster.scorecard import scored_day
from edgepv.models import snow
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.daylight import hourly
from edgepv.models.nowcast.model import Nowcast, issue_slots, issue_weight
from edgepv.models.power_series import TODAY, PowerSeries, base_forecast
from edgepv.models.quality import throttling
from edgepv.models.quality.control import Screened
from edgepv.models.quantiles import ErrorHistograms, Outcomes
from edgepv.models.trained.bands import hourly_quantiles
from edgepv.models.trained.inputs import (
    NEAR_SLOTS,
    NowcastInputs,
    TrainingExample,
)

# What the day-ahead regressions keep of their past when the roof turns out to face another way,
# and when it turns out to be throttled: nearly all that a young one has learned is then wrong.
KEEP_WHEN_TURNED, KEEP_WHEN_THROTTLED, KEEP_WHEN_YOUNG = 0.7, 0.5, 0.01
YOUNG_DAYS = 30


def update(
    state: State, pipeline: Pipeline, on_example: Callable[[TrainingExample], None] | None
) -> None:
    ensemble, days = pipeline.ensemble, pipeline.days(0)
    forecast, day = days[-1], days[-1].day
    today = pipeline.screen(state.roof.clear_sky.best_pu(day))
    inputs = pipeline.day_ahead_inputs(days, today, 0) if ensemble or on_example else None
    made = ensemble.predict_day_ahead(inputs) if ensemble and inputs else None
    ceiling_pu = state.roof.ceiling_pu(pipeline.site)
    base = base_forecast(days, made.power_pu if made else None, ceiling_pu)
    by_lead = state.day_ahead.by_lead_class(forecast)

    served = state.snow.predict(base, days).power_pu[TODAY]
    scored = scored_day(forecast, by_lead, served, state.quality.raw_pu, today)
    state.scorecard.update(state.today_s, *scored)
    state.snow = state.snow.update(forecast, today.covered, today.share)

    target = _hours(today.valid_pu, forecast)
    in_daylight = target[forecast.clear_pu >= 0.2 * forecast.clear_pu.max()]
    usable = not np.isnan(in_daylight).all() and _update_capacity(state, forecast, today)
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
        imputation_error = coarsen(np.nan_to_num(today.sample_pu - today.valid_pu))
        state.day_ahead.update(forecast, by_lead, target, imputation_error)
        if state.roof.update(pipeline.site, day, today.valid_pu, _hours(today.free_pu, forecast)):
            state.day_ahead.fade(KEEP_WHEN_TURNED, keep_bias=True)
    if state.quality.update(day, today, usable):
        _unlearn_throttled_days(state)


def _hours(power_pu: Floats, forecast: DayForecast) -> Floats:
    return np.where(forecast.clear_pu > 0, hourly(power_pu, forecast.slot_clear_pu), np.nan)


def _update_capacity(state: State, forecast: DayForecast, today: Screened) -> bool:
    capacity, day, valid = state.roof.capacity, forecast.day, today.valid_pu
    sunshine = np.nan
    if forecast.has_weather[forecast.clear_pu > 0.6 * forecast.clear_pu.max()].all():
        sunshine = forecast.physics_pu.sum() / (day.hour_clear_pu.sum() + 1e-12)
    raw = np.where(np.isnan(valid), np.nan, state.quality.raw_pu / today.size)
    # An export limit is not the inverter's ceiling.
    raw = capacity.scale * np.maximum(raw, np.minimum(valid, day.clear_pu) * today.throttled)
    return capacity.update(day, sunshine, forecast.slot_pu, forecast.slot_error_pu, raw, valid)


def _update_nowcast(
    state: State, pipeline: Pipeline, base: PowerSeries, today: Screened
) -> tuple[NowcastInputs | None, Floats, list[Outcomes]]:
    issues = issue_slots(base, np.where(today.ends, today.free_pu, np.nan))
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


def _unlearn_throttled_days(state: State) -> None:
    """Until it was recognised, throttling was learned as clouds, shade or snow."""
    young = state.days_learned < YOUNG_DAYS
    state.day_ahead.fade(KEEP_WHEN_YOUNG if young else KEEP_WHEN_THROTTLED, keep_bias=False)
    state.roof.forget_last(throttling.DAYS, state.today_s)
    state.snow = snow.SnowCover()
    if young:
        state.nowcast, state.quantiles = Nowcast(), ErrorHistograms()
