"""The accuracy of the gateway alone, on real sites and simulated weather: docs/results/accuracy.md.

example:
  python -m benchmarks.accuracy day-ahead nowcast
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.cases import (
    EIGHT,
    HOME,
    NOWCASTS,
    OIBC,
    DayAheadCase,
    Row,
    oibc_with_peers,
    print_table,
    run_parts,
    site_folder,
)
from edgepv.core.series import Bools, Floats
from edgepv.core.site import Array
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.forecaster.forecaster import Forecaster
from edgepv.history.folder import SiteFolder
from tests.support.roofs import Roof
from tests.support.weather_models import keeping, roof_with_models, week_scores, with_copy


def within(forecasts: Forecasts, from_s: int, to_s: int) -> Bools:
    return (forecasts.time_s >= from_s) & (forecasts.time_s < to_s)


def scored(folder: SiteFolder, case: DayAheadCase, forecasts: Forecasts) -> scoring.Score:
    rows = within(forecasts, case.from_s, case.to_s)
    return scoring.score(folder.site, folder.readings, forecasts, rows)


def rmse_pct(folder: SiteFolder, case: DayAheadCase) -> float:
    forecasts = backtest(folder.site, folder.readings, folder.runs, case.schedule)
    return scored(folder, case, forecasts).rmse_pct


def day_ahead_row(case: DayAheadCase) -> list[float]:
    folder = site_folder(case.name)
    site, readings = folder.site, folder.readings
    days_inside = []

    def judge_energy(forecaster: Forecaster, issue_s: int) -> None:
        hours_s = issue_s + HOUR_S * np.arange(24)
        measured_w = scoring.measured_w(readings, hours_s, HOUR_S)
        whole = not np.isnan(measured_w[scoring.sun_is_up(site, hours_s, HOUR_S)]).any()
        if whole and issue_s >= case.from_s:
            end_s = issue_s + DAY_S
            band = forecaster.forecast(issue_s, end_s=end_s).energy(issue_s, end_s)
            days_inside.append(band.p10_kwh <= np.nansum(measured_w) / 1000 <= band.p90_kwh)

    ours = backtest(site, readings, folder.runs, case.schedule, before_issue=judge_energy)
    physics = scoring.physics(site, readings, folder.runs, case.schedule)
    first_s = int(readings.time_s[0])
    early = within(ours, first_s + 6 * DAY_S, first_s + 30 * DAY_S)
    score = scored(folder, case, ours)
    return [
        scored(folder, case, scoring.yesterday(readings, ours)).rmse_pct,
        scored(folder, case, physics).rmse_pct,
        score.rmse_pct,
        scoring.score(site, readings, physics, early).rmse_pct,
        scoring.score(site, readings, ours, early).rmse_pct,
        score.coverage_pct or np.nan,
        100 * float(np.mean(days_inside)),
    ]


def day_ahead() -> None:
    def rows() -> Iterator[Row]:
        table = []
        for case in EIGHT:
            table.append(day_ahead_row(case))
            yield case.name, *table[-1]
        yield "**mean of 8**", *np.mean(table, axis=0)
        yield HOME.name, *day_ahead_row(HOME)

    header = ["Site", "Yesterday", "Physics", "edgepv", "Days 7-30: physics", "Days 7-30: edgepv"]
    print_table("Day ahead", [*header, "Hours in band, %", "Days in band, %"], rows())


def sources() -> None:
    """oibc has the only real forecasts from several sources."""
    alone, together = site_folder("oibc"), oibc_with_peers()
    peers = [run for run in together.runs if run.source != alone.runs[0].source]
    copies = [replace(run, source="copy") for run in peers if run.source == peers[0].source]
    cases = {
        "Its weather": alone.runs,
        "Its weather and five PV forecasts": together.runs,
        "The same, with one of them twice": sorted(
            (*together.runs, *copies), key=lambda run: run.issue_s
        ),
    }
    rows = (
        (name, rmse_pct(replace(alone, runs=tuple(runs)), OIBC)) for name, runs in cases.items()
    )
    print_table("Several sources", ["oibc", "RMSE"], rows)


def week() -> None:
    """No real data set reaches past 40 hours, or has several weather models."""
    roofs = [
        roof_with_models(187, seed=seed, start_s=parse_time("2026-03-15")) for seed in range(4)
    ]

    def mean_scores(days: range, change: Callable[[Roof], Roof]) -> Floats:
        return np.asarray(np.mean([week_scores(change(roof), days) for roof in roofs], axis=0))

    settled = range(30, 180)
    season, one = (
        mean_scores(settled, change)[0] for change in (keeping, lambda r: keeping(r, "a"))
    )
    four = mean_scores(settled, lambda roof: roof)
    header = ["Day", "No weather", "One model", "Four", "Hours in band, %", "Days in band, %"]
    print_table(
        "A week ahead, simulated", header, zip(range(1, 8), season, one, *four, strict=True)
    )
    cases: dict[str, Callable[[Roof], Roof]] = {
        "One model": lambda roof: keeping(roof, "a"),
        "Three more from day 100": lambda roof: keeping(roof, "a", others_from_day=100),
        "Four from the start": lambda roof: roof,
        "Four, and one of them twice": lambda roof: with_copy(roof, "d"),
    }
    rows = ((name, *mean_scores(range(100, 114), change)[:2, 0]) for name, change in cases.items())
    print_table("Added sources, simulated", ["Days 100-113", "RMSE", "Hours in band, %"], rows)


def geometry() -> None:
    def row(case: DayAheadCase) -> Row:
        folder = site_folder(case.name)
        true = folder.site.arrays[0]
        turned = [replace(true, azimuth=((true.azimuth or 0) + by) % 360) for by in (90, -90)]
        sites = [replace(folder.site, arrays=(a,)) for a in (true, Array(true.kwp), *turned)]
        return case.name, *(rmse_pct(replace(folder, site=site), case) for site in sites)

    header = ["Site", "True", "Left out", "Turned +90°", "Turned −90°"]
    print_table("Wrong geometry", header, map(row, EIGHT[:3]))


def at_lead(forecasts: Forecasts, lead_min: int) -> Bools:
    return np.asarray(forecasts.time_s + forecasts.step_s - forecasts.issue_s == 60 * lead_min)


def nowcast() -> None:
    def rows() -> Iterator[Row]:
        for name, first, leads_min in NOWCASTS:
            folder = site_folder(name)
            site, readings, step_s = folder.site, folder.readings, folder.readings.step_s
            schedule = Schedule(step_s, 0, 60 * max(leads_min), step_s, parse_time(first))
            ours = backtest(site, readings, (), schedule)
            last_w = scoring.measured_w(readings, ours.issue_s - step_s, step_s)
            last = Forecasts(ours.issue_s, ours.time_s, step_s, last_w)
            for lead_min in leads_min:
                theirs, score = (
                    scoring.score(site, readings, f, at_lead(f, lead_min)) for f in (last, ours)
                )
                yield name, f"{lead_min} min", theirs.rmse_pct, score.rmse_pct, score.coverage_pct

    print_table("Minutes to hours", ["Site", "Lead", "Last value", "edgepv", "In band, %"], rows())


def reconciled() -> None:
    """Against its parts: the forecast without today's readings, and that without weather."""
    step_s, leads_min = 900, range(15, 361, 15)

    def by_lead(case: DayAheadCase, weather: bool, live: bool) -> list[float]:
        folder = site_folder(case.name)
        schedule = Schedule(step_s, 0, 6 * HOUR_S, step_s, case.from_s, case.to_s)
        runs = folder.runs if weather else ()
        f = backtest(folder.site, folder.readings, runs, schedule, live=live)
        return [
            scoring.score(folder.site, folder.readings, f, at_lead(f, lead)).rmse_pct
            for lead in leads_min
        ]

    parts = [(False, True), (True, False), (True, True)]
    table = np.array([[by_lead(case, *part) for part in parts] for case in EIGHT[4:]])
    rows = [(f"{m} min", *table[..., leads_min.index(m)].mean(axis=0)) for m in (15, 60, 180, 360)]
    print_table("Reconciled, mean of hebei", ["Lead", "Readings", "Weather", "Both"], rows)
    ratio = table[:, 2] / table[:, :2].min(axis=1)
    print(f"\nBoth over the better part, at the worst of {ratio.size} leads: {ratio.max():.4f}")


if __name__ == "__main__":
    run_parts(day_ahead, sources, week, geometry, nowcast, reconciled)
