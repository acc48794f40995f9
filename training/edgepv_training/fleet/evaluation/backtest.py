"""Forecasting a fleet's past with a method that is refitted as time passes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Ints
from edgepv.core.times import DAY_S, format_date, format_time
from edgepv.evaluation.backtest import Schedule
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.totals import MAX_RATIO, present_at
from edgepv_training.fleet.evaluation.batches import batches
from edgepv_training.fleet.methods import Task, find_method

MAX_FORECAST_VALUES = 200_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Forecasts of `steps` slots of `step_s`, the first starting at each of `issue_s`."""

    issue_s: Ints
    step_s: int
    steps: int
    refit_s: int | None = None  # by default, the method's own
    targets: tuple[str, ...] | None = None
    seed: int = 0
    regions: int | None = None

    @staticmethod
    def of(fleet: Fleet, schedule: Schedule) -> "Plan":
        issue_s = np.array(schedule.issues_s(fleet.start_s, fleet.end_s), dtype=np.int64)
        if not len(issue_s):
            raise InputError(
                f"no forecast to issue: the readings run from {format_time(fleet.start_s)} "
                f"to {format_time(fleet.end_s)}; check --from and --to"
            )
        return Plan(issue_s, schedule.step_s, schedule.horizon_s // schedule.step_s)

    def slots(self, fleet: Fleet) -> int:
        """Return how many of the fleet's own slots a forecast touches."""
        late_s = int(((self.issue_s - fleet.start_s) % fleet.step_s).max())
        return -(-(late_s + self.steps * self.step_s) // fleet.step_s)

    def task(self, fleet: Fleet) -> Task:
        times_of_day = np.unique(self.issue_s % DAY_S)
        at_s = int(times_of_day[0]) if len(times_of_day) == 1 else None
        horizon_s = self.slots(fleet) * fleet.step_s
        return Task(horizon_s, at_s, self.targets, self.seed, regions=self.regions)

    def gather(self, fleet: Fleet, source: Callable[[Ints, int], Singles]) -> Singles:
        """Resample `source(issues, slots)` from the fleet's step to (issues, outputs, steps)."""
        issues, late_s = np.divmod(self.issue_s - fleet.start_s, fleet.step_s)
        values = source(issues, self.slots(fleet))
        grain_s = math.gcd(fleet.step_s, self.step_s, *np.unique(late_s).tolist())
        if grain_s == fleet.step_s == self.step_s:
            return values
        at = (late_s[:, None] + np.arange(0, self.steps * self.step_s, grain_s)) // fleet.step_s
        fine = np.take_along_axis(values, at[:, None], axis=2)
        return np.asarray(fine.reshape(*fine.shape[:2], self.steps, -1).mean(axis=3))


@dataclass(frozen=True, eq=False)
class Run:
    outputs: tuple[str, ...]
    power_w: Singles  # (issues, outputs, steps); NaN where there is no forecast
    informers: Mapping[str, Mapping[str, float]]  # at the last refit
    failures: Mapping[str, str] = field(default_factory=dict)  # by site or period

    def of(self, names: Sequence[str]) -> Singles:
        """Return the forecasts of these outputs, with NaN for any that the method lacks."""
        column_of = {name: column for column, name in enumerate(self.outputs)}
        power_w = self.power_w[:, [column_of.get(name, 0) for name in names]]
        power_w[:, [name not in column_of for name in names]] = np.nan
        return power_w


@dataclass(frozen=True, eq=False)
class _Job:
    fleet: Fleet
    method: str
    plan: Plan


def check_plan(fleet: Fleet, name: str, plan: Plan) -> None:
    method = find_method(name)
    if plan.steps * plan.step_s > method.max_horizon_s:
        hours = method.max_horizon_s // 3600
        raise InputError(f"{name} forecasts up to {hours} h ahead; add --horizon {hours}h")
    if len(plan.issue_s) * len(plan.targets or fleet.names) * plan.steps > MAX_FORECAST_VALUES:
        raise InputError(
            f"that is over {MAX_FORECAST_VALUES:,} forecast values; "
            "lengthen --every or --step, or narrow --from and --to"
        )


def run_method(fleet: Fleet, name: str, plan: Plan, cluster: Cluster) -> Run:
    """Backtest one method. The outputs include the total, unless the plan names targets."""
    check_plan(fleet, name, plan)
    method = find_method(name)
    if method.blends:
        return blended(*(run_method(fleet, n, plan, cluster) for n in ("sites", method.blends)))
    plan = replace(plan, refit_s=plan.refit_s or method.refit_s)
    if method.per_site:
        work = [
            (replace(plan, targets=t), needs) for t, needs in batches(fleet, method, plan.targets)
        ]
    else:
        work = [(period, fleet.names) for period in _periods(fleet, plan)]
    jobs = (_Job(fleet.select(needs), name, part) for part, needs in work)
    results = list(cluster.map(_forecast, jobs, len(work), name))
    run = _joined(fleet, plan, [part for part, _ in work], results)
    return run if plan.targets or TOTAL in run.outputs else _with_total(fleet, plan, run)


def blended(sites: Run, regional: Run) -> Run:
    """Scale the sites' forecasts so that their total moves halfway to the regional forecast."""
    own_w = sites.of([TOTAL])
    ratio = np.nan_to_num(regional.of([TOTAL]) / np.where(own_w > 0, own_w, np.nan), nan=1)
    power_w = sites.power_w * (1 + np.minimum(ratio, MAX_RATIO)) / 2
    return Run(sites.outputs, power_w, {}, {**regional.failures, **sites.failures})


def _periods(fleet: Fleet, plan: Plan) -> Iterator[Plan]:
    """Split the plan into periods that share one fit. They are shorter while history is short."""
    issue_s = plan.issue_s
    while len(issue_s):
        serves_s = min(plan.refit_s or DAY_S, max(3 * (issue_s[0] - fleet.start_s), DAY_S))
        count = np.searchsorted(issue_s, issue_s[0] + serves_s)
        yield replace(plan, issue_s=issue_s[:count])
        issue_s = issue_s[count:]


def _forecast(job: _Job) -> Run:
    fleet, method, model = job.fleet, find_method(job.method), None
    power_w = []
    for period in _periods(fleet, job.plan):
        task = replace(job.plan.task(fleet), previous=model)
        model = method.fit(fleet.until(period.issue_s[0]), task)
        known = fleet.until(period.issue_s[-1])
        power_w.append(period.gather(fleet, partial(model.predict, known)))
    assert model is not None
    informers = {site: dict(shares) for site, shares in model.informers.items()}
    return Run(model.outputs, np.concatenate(power_w), informers)


def _joined(
    fleet: Fleet, plan: Plan, parts: Sequence[Plan], results: Sequence[Run | Failed]
) -> Run:
    runs = [result for result in results if isinstance(result, Run)]
    failures = {
        name: result.reason
        for part, result in zip(parts, results, strict=True)
        if isinstance(result, Failed)
        for name in part.targets or [f"from {format_date(part.issue_s[0])}"]
    }
    if not runs:
        raise InputError(f"no forecast could be made: {next(iter(failures.values()))}")
    named = {name for run in runs for name in run.outputs} | (failures.keys() & fleet.row_of.keys())
    outputs = (*(name for name in fleet.names if name in named), *sorted(named - set(fleet.names)))
    column_of = {name: column for column, name in enumerate(outputs)}
    power_w = np.full((len(plan.issue_s), len(outputs), plan.steps), np.nan, dtype=np.float32)
    for part, run in zip(parts, results, strict=True):
        if isinstance(run, Run):
            rows = np.searchsorted(plan.issue_s, part.issue_s)
            columns = np.array([column_of[name] for name in run.outputs], np.intp)
            power_w[np.ix_(rows, columns)] = run.power_w
    informers = {site: shares for run in runs for site, shares in run.informers.items()}
    return Run(outputs, power_w, informers, failures)


def _with_total(fleet: Fleet, plan: Plan, run: Run) -> Run:
    """Add the total as an output. A member with no forecast is scaled up from the others."""
    sites = [name for name in run.outputs if name in fleet.row_of]
    issues = (plan.issue_s - fleet.start_s) // fleet.step_s
    capacity_w = present_at(fleet, issues) * fleet.capacity_w
    counted_w = capacity_w[:, [fleet.row_of[name] for name in sites], None].astype(np.float32)
    power_w = run.of(sites)
    covered_w = (counted_w * np.isfinite(power_w)).sum(axis=1)
    total_w = np.nansum(power_w * (counted_w > 0), axis=1) * capacity_w.sum(axis=1, keepdims=True)
    total_w /= np.where(covered_w > 0, covered_w, np.nan)
    power_w = np.concatenate([run.power_w, total_w[:, None]], axis=1, dtype=np.float32)
    return replace(run, outputs=(*run.outputs, TOTAL), power_w=power_w)
