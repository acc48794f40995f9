"""Fitting a whole fleet: a bundle for every site, and the model of the region."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.disk.files import write_atomically
from edgepv.models.trained.part import Part
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.data.areas import Areas, sub_regions
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.totals import present_at, upscaled_w
from edgepv_training.fleet.evaluation.backtest import Plan, Run
from edgepv_training.fleet.evaluation.batches import batches
from edgepv_training.fleet.evaluation.choose import choose_method
from edgepv_training.fleet.evaluation.scores import windows_of
from edgepv_training.fleet.methods import METHODS, FleetModel, Task
from edgepv_training.fleet.region import joining, model
from edgepv_training.fleet.region.choose import PLAIN, choose_regional, held_out_plan
from edgepv_training.fleet.region.joining import Stretch
from edgepv_training.fleet.region.site_jobs import FitJob, FittedSite, fit_site
from edgepv_training.site.fit import Options

# Every dataclass that a job of this module returns.
RESULTS = (*model.CLASSES, Part, FittedSite, Run)


@dataclass(frozen=True)
class Request:
    near: str | None = None  # the method for the next hours; None is "by validation"
    day: str | None = None
    task: Task = field(default_factory=Task)
    options: Options = field(default_factory=Options)


@dataclass(eq=False)
class Summary:
    near: str
    near_errors_pct: Mapping[str, float]
    day: str = PLAIN
    day_errors_pct: Mapping[str, float] = field(default_factory=dict)
    bundles: int = 0
    with_neighbours: int = 0
    calibrated: bool = False
    notes: dict[str, str] = field(default_factory=dict)  # by site


@dataclass(frozen=True, eq=False)
class _Job:
    fleet: Fleet
    method: str
    task: Task


def fit_fleet(fleet: Fleet, request: Request, folder: Path, cluster: Cluster) -> Summary:
    """Fit the whole fleet. Write each site's files as they arrive, and `fleet.model` last."""
    task = request.task
    areas = sub_regions(fleet, task.regions)
    # The methods for the next hours read no weather, which is the bulk of a fleet.
    readings = replace(fleet, runs={})
    chosen = None if request.near else choose_method(readings, task, cluster)
    summary = (
        Summary(chosen.method, chosen.errors_pct) if chosen else Summary(str(request.near), {})
    )
    in_bundles = METHODS[summary.near].per_site
    near = None if in_bundles else _fit_whole(readings, summary.near, task, cluster)
    parts = _neighbour_parts(readings, task, cluster, summary) if in_bundles else {}
    plan = held_out_plan(fleet, task)
    held_out = _fit_sites(fleet, plan, request.options, parts, folder, cluster, summary)

    summed = Run((TOTAL,), _total_w(fleet, plan, held_out)[:, None], {}) if plan else None
    named = [request.day] if request.day else None
    choice = choose_regional(fleet, task, cluster, named, {PLAIN: summed} if summed else None)
    summary.day, summary.day_errors_pct = choice.method, choice.errors_pct
    day = None if choice.method == PLAIN else _fit_whole(fleet, choice.method, task, cluster)
    stretch = calibrate(fleet, plan, areas, held_out, choice.run if day else None) if plan else {}
    summary.calibrated = stretch.get(TOTAL, joining.UNCALIBRATED) != joining.UNCALIBRATED
    share = 0.5 if METHODS[choice.method].blends else 1.0
    fit = model.FleetFit(
        fleet.members, fleet.step_s, fleet.end_s, areas, choice.method, stretch, day, share, near
    )
    model.write_model(folder, fit)
    return summary


def calibrate(
    fleet: Fleet, plan: Plan, areas: Areas, rows: Singles, run: Run | None
) -> dict[str, Stretch]:
    """Learn how wide the bands of each sub-region and of the total must be.

    `rows` are the sites' held-out forecasts as (ROWS, sites, days, 24). `run` has the regional
    model's forecasts.
    """
    summed = group_rows(fleet, areas, rows, run)
    groups = joining.groups_of(areas, fleet.names)
    filled_w = upscaled_w(fleet)
    counted = rows[4].any(axis=(1, 2))  # not a site that failed
    sums_w = np.array(
        [filled_w[groups[name][counted[groups[name]]]].sum(axis=0) for name in summed]
    )
    measured_w = windows_of(fleet, plan, sums_w)
    return {
        name: joining.learn_stretch(summed[name], measured_w[:, column])
        for column, name in enumerate(summed)
    }


def group_rows(fleet: Fleet, areas: Areas, rows: Singles, run: Run | None) -> dict[str, Singles]:
    """Scale the sites' rows to follow `run`, and sum them for each sub-region and the total."""
    groups = joining.groups_of(areas, fleet.names)
    if run is not None:
        wanted_w = dict(zip(run.outputs, run.power_w.transpose(1, 0, 2), strict=True))
        rows = joining.moved_to(rows, joining.following(rows[0], rows[4], groups, wanted_w))
    return {name: rows[:, groups[name]].sum(axis=1) for name in (*areas, TOTAL)}


def _neighbour_parts(
    fleet: Fleet, task: Task, cluster: Cluster, summary: Summary
) -> dict[str, Mapping[str, Part]]:
    if summary.near == "own":  # every bundle has better models of its own history
        return {}
    work = batches(fleet, METHODS[summary.near])
    jobs = (_Job(fleet.select(needs), summary.near, replace(task, targets=t)) for t, needs in work)
    parts: dict[str, Mapping[str, Part]] = {}
    results = cluster.map(_parts, jobs, len(work), "neighbours")
    for (targets, _), found in zip(work, results, strict=True):
        if isinstance(found, Failed):
            summary.notes |= dict.fromkeys(targets, f"no neighbours: {found.reason}")
        else:
            parts |= found
    return parts


def _fit_sites(
    fleet: Fleet,
    plan: Plan | None,
    options: Options,
    parts: Mapping[str, Mapping[str, Part]],
    folder: Path,
    cluster: Cluster,
    summary: Summary,
) -> Singles:
    """Fit every site, and return the held-out forecasts as (ROWS, sites, days, 24), or 0."""
    issue_s = plan.issue_s if plan else np.empty(0, dtype=np.int64)
    jobs = (
        FitJob(fleet.site(n), fleet.select([n]), tuple(issue_s.tolist()), options, parts.get(n, {}))
        for n in fleet.names
    )
    held_out = np.zeros((joining.ROWS, len(fleet.names), len(issue_s), 24), dtype=np.float32)
    failures = []
    results = cluster.map(fit_site, jobs, len(fleet.names), "sites")
    for (row, name), fitted in zip(enumerate(fleet.names), results, strict=True):
        if isinstance(fitted, Failed):
            summary.notes[name] = f"failed: {fitted.reason}"
            failures.append(f"{name}: {fitted.reason}")
            continue
        model.state_path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(model.state_path(folder, name), fitted.state)
        if fitted.bundle:
            write_atomically(model.bundle_path(folder, name), fitted.bundle)
            summary.bundles += 1
            summary.with_neighbours += bool(parts.get(name))
        if fitted.note:
            summary.notes[name] = fitted.note
        held_out[:, row] = fitted.held_out
    if len(failures) == len(fleet.names):
        raise InputError(f"no site could be fitted; {failures[0]}")
    here = present_at(fleet, (issue_s - fleet.start_s) // fleet.step_s)
    held_out *= here.T[:, :, None]
    return held_out


def _total_w(fleet: Fleet, plan: Plan, held_out: Singles) -> Singles:
    """Return the total as (days, 24). A site that failed is scaled up from the others."""
    capacity_w = (
        present_at(fleet, (plan.issue_s - fleet.start_s) // fleet.step_s) * fleet.capacity_w
    )
    counted_w = capacity_w[:, held_out[4].any(axis=(1, 2))].sum(axis=1)
    scale = capacity_w.sum(axis=1) / np.maximum(counted_w, 1e-9)
    return np.asarray(held_out[0].sum(axis=0) * scale[:, None], dtype=np.float32)


def _fit_whole(fleet: Fleet, method: str, task: Task, cluster: Cluster) -> FleetModel:
    (fitted,) = cluster.map(_fit, [_Job(fleet, method, task)], 1, method)
    if isinstance(fitted, Failed):
        raise InputError(f"{method} could not be fitted: {fitted.reason}")
    return fitted


def _fit(job: _Job) -> FleetModel:
    return METHODS[job.method].fit(job.fleet, job.task)


def _parts(job: _Job) -> dict[str, Mapping[str, Part]]:
    """Fit the job's sites, and return only the bundle parts that use a neighbour."""
    fitted = _fit(job)
    return {
        site: {name: part for name, part in fitted.parts(site).items() if part.neighbours}
        for site in fitted.outputs
    }
