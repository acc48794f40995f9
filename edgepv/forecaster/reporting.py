"""What the forecaster says of itself and of the site, from its stages."""

from dataclasses import replace

import numpy as np

from edgepv.core.account import DayHours
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, SLOTS_PER_HOUR
from edgepv.forecaster import findings
from edgepv.forecaster.forecast import Basis
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.forecaster.warnings import warnings
from edgepv.models.condition.model import Explanation
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.trained.ensemble import Ensemble


def of_finished_days(site: Site, state: State) -> Report:
    """Return the part of the report that changes only once a day."""
    days, evening = state.scorecard.days(site.capacity_w), None
    if not np.isnan(state.evening_pu).all():
        forecast_w, unknown = tuple((state.evening_pu * site.capacity_w).tolist()), (np.nan,) * 24
        evening = DayHours(state.today_s, forecast_w, unknown, unknown)
    shade = findings.shade_by_season(site, state.roof.shade)
    return Report(
        days_learned=state.days_learned,
        findings=tuple(findings.findings(site, state, days, shade)),
        warnings=(),
        accuracy=state.scorecard.accuracy(),
        days=days,
        source_weights={},
        model_weights={},
        model_failure=None,
        unknown=tuple(findings.unknown(site, state, shade)),
        evening_forecast=evening,
    )


def with_today(
    report: Report,
    site: Site,
    state: State,
    ensemble: Ensemble | None,
    forecast: DayForecast,
    today: Explanation,
) -> Report:
    faults = today.faults
    for each in state.quality.faults_within(1, state.today_s):
        faults |= each
    shares = forecast.weights[1:] @ (forecast.clear_pu + 1e-9)
    shares /= max(shares.sum(), 1e-12)
    return replace(
        report,
        warnings=tuple(warnings(site, state, faults)),
        source_weights=dict(zip(state.day_ahead.sources, shares.tolist(), strict=True)),
        model_weights=ensemble.weights if ensemble else {},
        model_failure=ensemble.failure if ensemble else None,
        rivals=state.scorecard.rivals(state.day_ahead.sources),
        today_throttled_kwh=float(np.nansum(today.lost_pu))
        / SLOTS_PER_HOUR
        * site.capacity_w
        / 1000,
    )


def basis(state: State, ensemble: Ensemble | None, now_s: int) -> Basis:
    hour = (now_s - state.today_s) // HOUR_S
    buffers = {name: source.buffer for name, source in state.day_ahead.sources.items()}
    issued_s = max((buffer.issue_s for buffer in buffers.values()), default=0)
    return Basis(
        weather_age_s=max(now_s - issued_s, 0) if issued_s else None,
        reading_age_s=max(now_s - end_s, 0) if (end_s := state.quality.last_end_s) else None,
        model=ensemble.models.name if ensemble and not ensemble.failure else None,
        sources=tuple(name for name, buffer in buffers.items() if buffer.reaches(hour)),
    )
