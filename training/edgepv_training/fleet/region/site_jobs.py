"""What a worker does for one site: fit its bundle, or forecast as its gateway would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.bundles import Bundle, Manifest, load_bundle, pack_bundle
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.forecaster.forecast import Basis, Slots
from edgepv.forecaster.forecaster import Forecaster
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv.physics.ephemeris import sun_source
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.region.joining import ROWS
from edgepv_training.fleet.region.sites import catch_up
from edgepv_training.site.fit import Options, TooLittleHistory, fit_examples


@dataclass(frozen=True, eq=False)
class FitJob:
    site: Site
    fleet: Fleet  # of this site alone
    held_out_s: tuple[int, ...]  # when to issue a day's forecast on the way
    options: Options
    parts: Mapping[str, Part]  # from its neighbours


@dataclass(frozen=True, eq=False)
class FittedSite:
    bundle: bytes  # empty if there is nothing to put in one
    state: bytes  # of its forecaster at the end of the data
    held_out: Singles  # (ROWS, days, 24)
    note: str = ""


@dataclass(frozen=True)
class Window:
    start_s: int
    step_s: int
    steps: int

    @property
    def end_s(self) -> int:
        return self.start_s + self.steps * self.step_s


@dataclass(frozen=True, eq=False)
class ForecastJob:
    site: Site
    fleet: Fleet  # of this site and its neighbours
    bundle: bytes
    state: bytes
    now_s: int
    windows: tuple[Window, ...]  # the first spans the others


@dataclass(frozen=True, eq=False)
class SiteForecast:
    rows: tuple[Singles, ...]  # (ROWS, steps) for each window
    basis: Basis
    note: str = ""


def fit_site(job: FitJob) -> FittedSite:
    """Fit one site. A single replay gives the examples, the held-out forecasts and the state."""
    if not np.isfinite(job.fleet.power_w).any():
        raise InputError("it has no readings")
    examples: list[TrainingExample] = []
    forecaster = Forecaster(job.site, sun_source(job.site), on_example=examples.append)
    held_out = replay_days(forecaster, job.fleet, job.held_out_s)
    try:
        fitted = fit_examples(
            job.site, examples, job.fleet.step_s, job.options, extra_parts=job.parts
        )
        return FittedSite(fitted.data, forecaster.save(), held_out)
    except TooLittleHistory as error:
        if not job.parts:
            return FittedSite(b"", forecaster.save(), held_out, f"no bundle: {error}")
        bundle = pack_bundle(Manifest.of(job.site, job.fleet.start_s, job.fleet.end_s), job.parts)
        return FittedSite(bundle, forecaster.save(), held_out, f"neighbours only: {error}")


def replay_days(forecaster: Forecaster, fleet: Fleet, issue_s: Sequence[int]) -> Singles:
    """Replay to the end of the data, and return a 24-hour forecast from each issue, hourly."""
    rows = np.empty((ROWS, len(issue_s), 24), dtype=np.float32)
    for day, now_s in enumerate(catch_up(forecaster, fleet, [*issue_s, fleet.end_s])):
        if day < len(issue_s):
            rows[:, day] = _rows(forecaster.forecast(now_s, end_s=now_s + DAY_S).slots(HOUR_S))
    return rows


def forecast_site(job: ForecastJob) -> SiteForecast:
    """Forecast one site. An unusable bundle or state is left out, as it would be on a gateway."""
    notes = []
    bundle = None
    try:
        bundle = _checked(job.bundle, job.site) if job.bundle else None
    except InputError as error:
        notes.append(f"its bundle is not used: {error}")
    sun = sun_source(job.site)
    try:
        forecaster = Forecaster(job.site, sun, bundle, job.state or None)
    except InputError as error:
        notes.append(f"it learns anew: {error}")
        forecaster = Forecaster(job.site, sun, bundle)
    next(catch_up(forecaster, job.fleet, [job.now_s], bundle))
    forecast = forecaster.forecast(job.now_s, job.windows[0].start_s, job.windows[0].end_s)
    rows = tuple(_rows(forecast.slots(v.step_s, v.start_s, v.end_s)) for v in job.windows)
    return SiteForecast(rows, forecast.basis, "; ".join(notes))


def spanning(windows: tuple[Window, ...], step_s: int) -> Window:
    """Return a five-minute window that covers all of the windows, in whole steps of `step_s`."""
    start_s = min(window.start_s for window in windows) // step_s * step_s
    end_s = -(-max(window.end_s for window in windows) // step_s) * step_s
    return Window(start_s, SLOT_S, (end_s - start_s) // SLOT_S)


def _checked(data: bytes, site: Site) -> Bundle:
    bundle = load_bundle(data)
    bundle.manifest.check_site(site)
    return bundle


def _rows(slots: Slots) -> Singles:
    rows = [slots.power_w, slots.p10_w, slots.p50_w, slots.p90_w, slots.clear_sky_w]
    return np.array(rows, dtype=np.float32)
