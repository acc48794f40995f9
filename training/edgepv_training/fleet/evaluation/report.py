"""The report of a fleet backtest: errors by lead and by site, and who informs whom."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, median
from edgepv_training.fleet.evaluation.backtest import Plan, Run
from edgepv_training.fleet.evaluation.informer_map import informer_pictures, strongest
from edgepv_training.fleet.evaluation.scores import Truth, gain_pct
from edgepv_training.fleet.methods import METHODS, NEAR_S
from edgepv_training.report import plots
from edgepv_training.report.page import Picture, Section, Table, number, render

_LEADS_S = (1800, HOUR_S, 3 * HOUR_S, 6 * HOUR_S, 12 * HOUR_S, DAY_S, 2 * DAY_S, 3 * DAY_S)
_LISTED_SITES = 200


@dataclass(frozen=True, eq=False)
class Outcome:
    """The results of a backtest. The first of `runs` is the one that was written as CSV."""

    fleet: Fleet
    plan: Plan
    runs: Mapping[str, Run]
    baseline: str
    truth: Truth  # of every site, and last the total
    validation_pct: Mapping[str, float]
    coverage_pct: Mapping[str, float]

    @property
    def method(self) -> str:
        return next(iter(self.runs))

    @cached_property
    def errors_pct(self) -> dict[str, tuple[Floats, Floats]]:
        """Each method's RMSE, and the baseline's on the same slots, as (outputs, steps + 1).

        The last column is the RMSE over all steps.
        """
        truth, baseline_w = self.truth, self.runs[self.baseline].of(self.truth.names)
        found = {}
        for name, run in self.runs.items():
            power_w = run.of(truth.names)
            ours, theirs = (
                np.column_stack([truth.rmse_pct(*pair), truth.overall_pct(*pair)])
                for pair in ((power_w, baseline_w), (baseline_w, power_w))
            )
            found[name] = ours, theirs
        return found

    def tables(self) -> list[Table]:
        """Return the tables for the median site and for the total, leaving out empty ones."""
        leads_s = self.plan.step_s * np.arange(1, self.plan.steps + 1)
        shown = np.flatnonzero(np.isin(leads_s, [leads_s[0], *_LEADS_S, leads_s[-1]]))
        header = ["method", *(_lead(lead_s) for lead_s in leads_s[shown]), "all"]
        rmse = "RMSE in % of capacity" + ", simulated" * self.fleet.simulated
        errors = {name: np.array(pair)[..., [*shown, -1]] for name, pair in self.errors_pct.items()}
        gains = {n: median(gain_pct(*e[:, :-1])) for n, e in errors.items() if n != self.baseline}
        sites = {name: median(e[0, :-1]) for name, e in errors.items()}
        total = {name: e[0, -1] for name, e in errors.items()}
        tables = []
        for caption, rows in (
            (f"The median site: {rmse}", sites),
            (f"The median of the sites' gains: % less error than {self.baseline}", gains),
            (f"The total: {rmse}", total),
        ):
            known = {name: row.tolist() for name, row in rows.items() if np.isfinite(row).any()}
            if known and rows is gains:
                cells = [[name, *(number(v, 1) for v in row)] for name, row in known.items()]
                tables.append(Table(caption, header, cells))
            elif known:
                tables.append(Table.of_errors(caption, header, known))
        return tables


def render_report(name: str, outcome: Outcome) -> str:
    fleet, plan = outcome.fleet, outcome.plan
    summary = (
        f"{len(plan.issue_s):,} forecasts of {_lead(plan.steps * plan.step_s)} for "
        f"{len(fleet.members):,} sites, issued from {format_date(plan.issue_s[0])} to "
        f"{format_date(plan.issue_s[-1])}. Each used only earlier data. "
        f"The method is {outcome.method}: {METHODS[outcome.method].summary}."
    ) + " The fleet is simulated: these figures are not those of real roofs." * fleet.simulated
    sections = [_accuracy(outcome), _informers(outcome), _sites(outcome), _methods(outcome)]
    return render(f"Fleet backtest: {name}" + " (simulated)" * fleet.simulated, summary, sections)


def _accuracy(outcome: Outcome) -> Section:
    plan, baseline = outcome.plan, outcome.baseline
    items: list[str | Table | Picture] = [
        "Errors count over daylight slots with a reading. A lead is the time from the issue to "
        f"the end of the slot. The baseline is {baseline}: {METHODS[baseline].summary}.",
        *outcome.tables(),
    ]
    hours = (plan.step_s * np.arange(1, plan.steps + 1) / HOUR_S).tolist()
    errors = {name: np.array(pair)[..., :-1] for name, pair in outcome.errors_pct.items()}
    of_sites = np.isfinite(errors[outcome.method][0, :-1]).any()
    rows, whose = (slice(-1), "the median site") if of_sites else (slice(-1, None), "the total")

    def draw_gains(axes: Axes) -> None:
        axes.axhline(0, color="#56606a", linewidth=0.8)
        for colour, (name, pair) in zip(plots.COLOURS * 3, errors.items(), strict=False):
            if name != baseline:
                gains = gain_pct(*pair[:, rows])
                axes.plot(hours, median(gains), label=name, color=colour, marker=".")
        axes.set(xlabel="lead, h", ylabel=f"% less error than {baseline}")

    curves = {name: median(pair[0, rows]) for name, pair in errors.items()}
    items.append(plots.lines(f"Error of {whose}", hours, curves, "lead, h", "RMSE, % of capacity"))
    if len(errors) > 1:
        items.append(plots.picture(f"Gain of {whose}", draw_gains))
    return Section("Accuracy", [*items, *_example(outcome)])


def _example(outcome: Outcome) -> list[Picture]:
    """Plot the last days, so that no day is picked for looking good."""
    plan, truth = outcome.plan, outcome.truth
    forecast_w = outcome.runs[outcome.method].of([TOTAL])[:, 0]
    every_s = int(np.diff(plan.issue_s).min(initial=plan.steps * plan.step_s))
    width = min(max(every_s // plan.step_s, 1), plan.steps)
    first = min(max(HOUR_S // plan.step_s, width), plan.steps) - width
    time_s = plan.issue_s[:, None] + plan.step_s * np.arange(first, first + width)
    measured_w, forecast_w = (
        w[:, first : first + width] for w in (truth.power_w[:, -1], forecast_w)
    )
    if not np.isfinite(measured_w).any():
        return []
    last_s = time_s[np.isfinite(measured_w)].max()
    shown = (time_s <= last_s) & (time_s > last_s - 3.5 * DAY_S)
    days = (time_s[shown] - last_s) / DAY_S
    unit, watts = ("MW", 1e6) if truth.capacity_w[-1] > 3e6 else ("kW", 1e3)

    def draw(axes: Axes) -> None:
        axes.plot(days, measured_w[shown] / watts, label="measured", color="#1d2329", linewidth=1)
        axes.plot(days, forecast_w[shown] / watts, label=outcome.method)
        axes.set(xlabel=f"days to {format_date(last_s)}", ylabel=unit)

    ahead = f"{'up to ' * (width > 1)}{_lead((first + width) * plan.step_s)} ahead"
    return [plots.picture(f"The total on the last days, {ahead}", draw)]


def _informers(outcome: Outcome) -> Section:
    informers = outcome.runs[outcome.method].informers
    listening = sum(bool(shares) for shares in informers.values())
    text = (
        f"At the last refit {listening:,} of {len(outcome.fleet.members):,} sites listened to "
        "others. Arrows run from a site to those that rely on it most."
        if listening
        else f"No site listens to another with {outcome.method} on this fleet."
    )
    return Section("Who informs whom", [text, *informer_pictures(outcome.fleet, informers)])


def _sites(outcome: Outcome) -> Section:
    run, names = outcome.runs[outcome.method], outcome.truth.names
    ours, theirs = (errors[:, -1] for errors in outcome.errors_pct[outcome.method])
    gains = gain_pct(ours, theirs)
    worst_first = [at for at in np.argsort(gains, kind="stable") if np.isfinite(ours[at])]
    rows = [
        [
            names[at], number(ours[at]), number(gains[at], 1),
            number(outcome.coverage_pct.get(names[at], np.nan), 0),
            ", ".join(strongest(run.informers.get(names[at], {}), 3)) or "–",
        ]
        for at in worst_first[:_LISTED_SITES]
    ]  # fmt: skip
    caption = "Over all leads, the least gain first" + f" (the first {_LISTED_SITES})" * (
        len(worst_first) > _LISTED_SITES
    )
    header = ["site", "RMSE, %", "gain, %", "within P10-P90, %", "listens most to"]
    failures = [f"No forecast for {what}: {why}" for what, why in run.failures.items()]
    return Section("Sites", [Table(caption, header, rows), *failures[:_LISTED_SITES]])


def _methods(outcome: Outcome) -> Section:
    items: list[str | Table] = [f"{name}: {METHODS[name].summary}." for name in outcome.runs]
    if outcome.validation_pct:
        near = outcome.plan.steps * outcome.plan.step_s <= NEAR_S
        caption = (
            "The method was chosen on the weeks before the first issue, by the RMSE of "
            f"{'the sites' if near else 'the total'}. The first is kept unless another is clearly "
            "better."
        )
        rows = {name: [error] for name, error in outcome.validation_pct.items()}
        items.append(Table.of_errors(caption, ["method", "% of capacity"], rows))
    return Section("Methods", items)


def _lead(seconds: int) -> str:
    return f"{seconds // 60} min" if seconds % HOUR_S else f"{seconds // HOUR_S} h"
