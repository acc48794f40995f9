"""The regional day-ahead forecast by the protocol of Perera et al., for docs/results/fleet/.

The last 36 days are the test, and the networks are fitted once, on the days before them.

example:
  python -m benchmarks.region hebei
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks import shared_data
from benchmarks.cases import print_table
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.models.daylight import solar_day_start
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.areas import sub_regions
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.totals import present_at, upscaled_w
from edgepv_training.fleet.evaluation.backtest import Plan, Run, blended, run_method
from edgepv_training.fleet.evaluation.scores import windows_of
from edgepv_training.fleet.methods import METHODS, Task
from edgepv_training.fleet.region import joining
from edgepv_training.fleet.region.choose import PLAIN, choose_regional, held_out_plan
from edgepv_training.fleet.region.fitting import calibrate, group_rows
from edgepv_training.fleet.region.site_jobs import replay_days
from edgepv_training.fleet.region.sites import new_forecaster
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

TEST_DAYS = 36
NETWORKS = (
    "tcn-total", "tcn-members", "htcnn-a1", "htcnn-a2", "htcnn-a1-regions", "htcnn-a2-regions",
)  # fmt: skip
SIMULATED = Scenario(days=90, step_s=HOUR_S, width_km=300, weather=True)
_HOURS = slice(5, 23)  # the paper's 18 hours of a day


def compare(title: str, fleet: Fleet, seeds: int, candidates: Sequence[str] | None = None) -> None:
    last_s = solar_day_start(fleet.end_s - DAY_S + HOUR_S, fleet.centre[1])
    plan = Plan(last_s - DAY_S * np.arange(TEST_DAYS)[::-1], HOUR_S, 24, TEST_DAYS * DAY_S)
    past = fleet.until(plan.issue_s[0])
    trial = held_out_plan(past, Task())
    assert trial is not None
    rows = _site_rows(fleet, [*trial.issue_s.tolist(), *plan.issue_s.tolist()])
    trial_rows, test_rows = rows[:, :, :-TEST_DAYS], rows[:, :, -TEST_DAYS:]
    with Cluster(workers=1) as cluster:
        choice = choose_regional(past, Task(), cluster, candidates, {PLAIN: _summed(trial_rows)})
        runs = {"yesterday": [run_method(fleet, "yesterday", plan, cluster)]}
        runs[PLAIN] = [_summed(test_rows)]
        for name in NETWORKS:
            runs[name] = [
                run_method(fleet, name, replace(plan, seed=seed), cluster) for seed in range(seeds)
            ]
    runs["blend"] = [blended(runs[PLAIN][0], run) for run in runs[str(METHODS["blend"].blends)]]

    measured_w = windows_of(fleet, plan, upscaled_w(fleet).sum(axis=0, keepdims=True))[:, 0]
    period = f"{format_date(plan.issue_s[0] + DAY_S // 2)} to {format_date(last_s + DAY_S // 2)}"
    _print_errors(f"{title}, {period}, {seeds} seeds", fleet, runs, measured_w, choice.errors_pct)
    print(f"\nChosen on the {len(trial.issue_s)} days before the test: {choice.method}")

    areas = sub_regions(fleet)
    follows = choice.method != PLAIN
    stretch = calibrate(past, trial, areas, trial_rows, choice.run if follows else None)
    summed = group_rows(fleet, areas, test_rows, runs[choice.method][0] if follows else None)
    groups, filled_w, table = joining.groups_of(areas, fleet.names), upscaled_w(fleet), []
    for name, group in summed.items():
        real_w = windows_of(fleet, plan, filled_w[groups[name]].sum(axis=0, keepdims=True))[:, 0]
        bands = (joining.with_band(group, s) for s in (stretch[name], joining.UNCALIBRATED))
        table.append([name, len(groups[name]), *(_coverage(band, real_w) for band in bands)])
    header = ["Output", "Members", "Calibrated", "The sites' bands added"]
    print_table(f"{title}: % of daylight hours between P10 and P90", header, table)


def _site_rows(fleet: Fleet, issue_s: Sequence[int]) -> Singles:
    """(ROWS, sites, days, 24): what each gateway would have forecast, with no bundle."""
    rows = [replay_days(new_forecaster(fleet, n), fleet.select([n]), issue_s) for n in fleet.names]
    here = present_at(fleet, (np.array(issue_s) - fleet.start_s) // fleet.step_s)
    return np.asarray(np.stack(rows, axis=1) * here.T[:, :, None])


def _summed(rows: Singles) -> Run:
    return Run((TOTAL,), rows[0].sum(axis=0)[:, None], {})


def _print_errors(
    title: str,
    fleet: Fleet,
    runs: Mapping[str, Sequence[Run]],
    measured_w: Singles,
    validation_pct: Mapping[str, float],
) -> None:
    real_w = measured_w[:, _HOURS].astype(float)
    squares = {
        name: np.array([(run.of([TOTAL])[:, 0, _HOURS] - real_w) ** 2 for run in some])
        for name, some in runs.items()
    }  # (seeds, days, hours)
    daily = {
        n: np.sqrt(np.nanmean(s, axis=2)) / np.nanmean(real_w, axis=1) for n, s in squares.items()
    }
    pooled = {n: np.sqrt(np.nanmean(s, axis=(1, 2))).mean() for n, s in squares.items()}
    best = min(NETWORKS, key=lambda name: daily[name].mean())
    rows = []
    for name, errors in daily.items():
        by_seed = errors.mean(axis=1)
        spread = f" ± {by_seed.std(ddof=1):.3f}" if len(by_seed) > 1 else ""
        rows.append([
            name,
            f"{by_seed.mean():.3f}{spread}",
            f"{100 * (1 - by_seed.mean() / daily['yesterday'].mean()):.1f}",
            100 * pooled[name] / fleet.capacity_w.sum(),
            f"{100 * (1 - pooled[name] / pooled['yesterday']):.1f}",
            *(_p(errors.mean(axis=0), daily[n].mean(axis=0)) for n in ("yesterday", PLAIN)),
            _p(by_seed, daily[best].mean(axis=1)),
            validation_pct.get(name, ""),
        ])  # fmt: skip
    header = [
        "Method", "nRMSE", "Skill, %", "RMSE, %", "Its skill, %", "p, days, yesterday",
        "p, days, sites", f"p, seeds, {best}", "Validation RMSE, %",
    ]  # fmt: skip
    print_table(title, header, rows)


def _p(errors: Floats, others: Floats) -> str:
    """Of the two-sided Mann-Whitney U test."""
    if min(len(errors), len(others)) < 2 or np.array_equal(errors, others):
        return ""
    p = mannwhitneyu(errors, others).pvalue
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def _coverage(rows: Singles, real_w: Singles) -> str:
    lit = np.isfinite(real_w) & joining.past_twilight(rows)
    return f"{100 * ((rows[1] <= real_w) & (real_w <= rows[3]))[lit].mean():.1f}"


def main() -> None:
    wanted = sys.argv[1:] or ["hebei", "simulated"]
    hebei = shared_data() / "fleets" / "hebei"
    if "hebei" in wanted and hebei.exists():
        compare("hebei", read_fleet(hebei, weather=True), seeds=4)
    elif "hebei" in wanted:
        print(f"skipped: there is no {hebei}", file=sys.stderr)
    if "simulated" in wanted:
        compare("simulated", simulate(SIMULATED), 1, [PLAIN, "htcnn-a2", "blend"])


if __name__ == "__main__":
    main()
