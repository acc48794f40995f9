"""The forecast of every site, every sub-region and the total, from a fitted folder."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgepv.bundles import MAX_BUNDLE_BYTES, load_bundle
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_date, format_time
from edgepv.disk.text import read_bytes
from edgepv.forecaster.forecast import Basis, Slots
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.data.areas import with_newcomers
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.totals import LEFT_AFTER_S, present_at
from edgepv_training.fleet.methods import FleetModel
from edgepv_training.fleet.region import joining
from edgepv_training.fleet.region.model import FleetFit, bundle_path, state_path
from edgepv_training.fleet.region.site_jobs import (
    ForecastJob,
    SiteForecast,
    Window,
    forecast_site,
    spanning,
)

log = logging.getLogger(__name__)

_MAX_STATE_BYTES = 2**25
_RECENT_S = 28 * DAY_S
# The sites' nowcasts know today's sky, so a day-ahead model takes over gradually during this time.
_HANDOVER_S = 6 * HOUR_S


@dataclass(frozen=True, eq=False)
class FleetForecast:
    issued_s: int
    basis: Basis
    windows: Sequence[Mapping[str, Slots]]  # for each window: the sites, the sub-regions, the total
    notes: Mapping[str, str]  # by site


def forecast_fleet(
    fleet: Fleet,
    fit: FleetFit,
    folder: Path,
    now_s: int,
    windows: tuple[Window, ...],
    cluster: Cluster,
) -> FleetForecast:
    fleet = _up_to(fleet, now_s)
    here = present_at(fleet, np.array([fleet.slots]))[0]
    names = [name for name, present in zip(fleet.names, here, strict=True) if present]
    days = LEFT_AFTER_S // DAY_S
    if not names:
        raise InputError(
            f"no site has a reading in the {days} days before {format_time(now_s)}; "
            "bring power.csv up to date, or give --now"
        )
    notes = dict.fromkeys(set(fleet.names) - set(names), f"left out: no reading in {days} days")
    foreseen = now_s < fit.until_s
    if foreseen:
        until = format_time(fit.until_s)
        log.warning(
            "the models were fitted up to %s, so they have seen the days to forecast", until
        )
    span = spanning(windows, fit.step_s)
    jobs = (_job(fleet, name, folder, now_s, (span, *windows), not foreseen) for name in names)
    results = list(cluster.map(forecast_site, jobs, len(names), "sites"))
    fine, *rows = _stacked(fleet, names, results, notes)

    areas = with_newcomers(fit.areas, fleet)
    power_w = _following_models(fleet, fit, names, fine, span, now_s)
    groups = joining.groups_of(areas, names)
    found = []
    for window, own in zip(windows, rows, strict=True):
        first = (window.start_s - span.start_s) // SLOT_S
        means_w = power_w[:, first : first + window.steps * window.step_s // SLOT_S]
        moved = joining.moved_to(own, means_w.reshape(len(names), window.steps, -1).mean(axis=2))
        outputs = {name: moved[:, place] for place, name in enumerate(names)}
        for name in (name for name in (*areas, TOTAL) if len(groups[name])):
            summed = moved[:, groups[name]].sum(axis=1, dtype=float)
            outputs[name] = joining.with_band(summed, fit.stretch.get(name, joining.UNCALIBRATED))
        found.append(
            {
                name: Slots(window.start_s, window.step_s, *r.astype(float))
                for name, r in outputs.items()
            }
        )
    return FleetForecast(now_s, _basis(fit, results), found, notes)


def _up_to(fleet: Fleet, now_s: int) -> Fleet:
    """Return what was known at `now_s`, with gaps for the readings that have not come yet."""
    known = fleet.until(now_s)
    late = max(known.slot_at(min(now_s, known.end_s + 2 * LEFT_AFTER_S)) - known.slots, 0)
    return replace(
        known, power_w=np.pad(known.power_w, ((0, 0), (0, late)), constant_values=np.nan)
    )


def _job(
    fleet: Fleet, name: str, folder: Path, now_s: int, windows: tuple[Window, ...], resume: bool
) -> ForecastJob:
    bundle = _read(bundle_path(folder, name), MAX_BUNDLE_BYTES)
    state = _read(state_path(folder, name), _MAX_STATE_BYTES) if resume else b""
    heard: list[str] = []
    with suppress(InputError):  # the job reports a damaged bundle
        heard = [n for n in load_bundle(bundle).neighbours if n in fleet.row_of and n != name]
    needed = replace(fleet.select([name, *heard]), runs={name: fleet.runs.get(name, ())})
    return ForecastJob(fleet.site(name), needed, bundle, state, now_s, windows)


def _read(path: Path, max_bytes: int) -> bytes:
    try:
        return read_bytes(path, max_bytes) if path.exists() else b""
    except InputError as error:
        log.warning("%s", error)
        return b""


def _stacked(
    fleet: Fleet, names: list[str], results: list[SiteForecast | Failed], notes: dict[str, str]
) -> Iterator[Singles]:
    """Yield (ROWS, sites, steps) for each window. A failed site is estimated from the others."""
    good = {n: r for n, r in zip(names, results, strict=True) if isinstance(r, SiteForecast)}
    for name, result in zip(names, results, strict=True):
        if isinstance(result, Failed):
            notes[name] = f"estimated from the other sites, since it failed: {result.reason}"
        elif result.note:
            notes[name] = result.note
    if not good:
        raise InputError(f"no site could be forecast; {names[0]}: {notes[names[0]]}")
    capacity_w = dict(zip(fleet.names, fleet.capacity_w.tolist(), strict=True))
    for window in zip(*(result.rows for result in good.values()), strict=True):
        own = dict(zip(good, window, strict=True))
        usual_pu = np.sum(window, axis=0) / sum(capacity_w[name] for name in good)
        yield np.stack([own[n] if n in own else usual_pu * capacity_w[n] for n in names], axis=1)


def _following_models(
    fleet: Fleet, fit: FleetFit, names: list[str], fine: Singles, span: Window, now_s: int
) -> Singles:
    """Return the power as (sites, 5-minute slots), adjusted by the regional and graph models.

    Those models know only the sites that they were fitted on. A new site keeps its own forecast.
    """
    power_w: Singles = fine[0].copy()
    if fit.day is None and fit.near is None:
        return power_w
    fitted = _as_fitted(fleet.between(now_s - _RECENT_S, now_s), fit)
    known = [place for place, name in enumerate(names) if name in fitted.row_of]
    groups = joining.groups_of(fit.areas, [names[place] for place in known])
    first, width = (fitted.end_s - span.start_s) // SLOT_S, fit.step_s // SLOT_S
    lead_s = SLOT_S * np.arange(first, span.steps) + span.start_s - now_s

    def said(model: FleetModel) -> Singles:
        wanted_w = model.predict(fitted, np.array([fitted.slots]), (span.steps - first) // width)[0]
        by_output = dict(zip(model.outputs, wanted_w, strict=True))
        own_w, clear_w = power_w[known, first:], fine[4][known, first:]
        change_w: Singles = joining.following(own_w, clear_w, groups, by_output, width) - own_w
        return change_w

    if fit.day and known:
        power_w[known, first:] += (
            said(fit.day) * fit.day_share * np.clip(lead_s / _HANDOVER_S, 0, 1)
        )
    if fit.near and known:
        power_w[known, first:] += said(fit.near) * (lead_s > -SLOT_S)
    return np.asarray(np.maximum(power_w, 0))


def _as_fitted(fleet: Fleet, fit: FleetFit) -> Fleet:
    """Return the fleet with the model's members, order and step. A lost member has only gaps."""
    if fit.step_s % fleet.step_s:
        raise InputError(
            f"the readings have a step of {fleet.step_s // 60} min, and the model was fitted on "
            f"{fit.step_s // 60} min; run `fleet fit` again"
        )
    power_w = np.vstack([fleet.power_w, np.full(fleet.slots, np.nan)], dtype=np.float32)
    rows = [fleet.row_of.get(member.name, -1) for member in fit.members]
    coarse = replace(fleet, members=fit.members, power_w=power_w[rows]).coarsen(fit.step_s)
    return coarse.until(fleet.end_s)


def _basis(fit: FleetFit, results: list[SiteForecast | Failed]) -> Basis:
    """Return the basis of the fleet's forecast, with the median ages of the sites."""
    bases = [result.basis for result in results if isinstance(result, SiteForecast)]

    def middle(ages_s: list[int | None]) -> int | None:
        return sorted(ages_s, key=lambda age: np.inf if age is None else age)[len(ages_s) // 2]

    return Basis(
        weather_age_s=middle([basis.weather_age_s for basis in bases]),
        reading_age_s=middle([basis.reading_age_s for basis in bases]),
        model=f"{fit.method}-{format_date(fit.until_s)}",
        sources=tuple(sorted({source for basis in bases for source in basis.sources})),
    )
