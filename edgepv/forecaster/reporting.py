"""What the forecaster says of itself and of the site, from its stages."""

import numpy as np

from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, SLOTS_PER_HOUR
from edgepv.forecaster import findings
from edgepv.forecaster.forecast import Basis
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.quality.control import Screened
from edgepv.models.trained.ensemble import Ensemble


def report(
    site: Site, state: State, ensemble: Ensemble | None, day: DayForecast, today: Screened
) -> Report:
    faults = today.faults
    for each in state.quality.faults_within(1, state.today_s):
        faults |= each
    days = state.scorecard.days(site.capacity_w)
    shares = day.weights[1:] @ (day.clear_pu + 1e-9)
    shares /= max(shares.sum(), 1e-12)
    throttled_pu = np.nansum(today.lost_pu * today.size) / SLOTS_PER_HOUR
    return Report(
        days_learned=state.days_learned,
        findings=tuple(findings.findings(site, state.roof, days, state.clock_s)),
        warnings=tuple(
            findings.warnings(site, faults, state.roof, state.quality.throttling, state.clock_s)
        ),
        accuracy=state.scorecard.accuracy(),
        days=days,
        source_weights=dict(zip(state.day_ahead.sources, shares.tolist(), strict=True)),
        model_weights=ensemble.weights if ensemble else {},
        model_failure=ensemble.failure if ensemble else None,
        rivals=state.scorecard.rivals(state.day_ahead.sources),
        today_throttled_kwh=float(throttled_pu * site.capacity_w / 1000),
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
