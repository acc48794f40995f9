"""What bundles add to the gateway, on real sites. See docs/results/methods-compared.md.

example:
  python -m benchmarks.bundles retrained nowcast
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.accuracy import at_lead, rmse_pct, scored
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
from edgepv.bundles import load_bundle
from edgepv.core.times import DAY_S, parse_time
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.forecaster import replay
from edgepv.history.folder import SiteFolder
from edgepv_training.compare import gap_paper, gap_section, near
from edgepv_training.site.fit import Options, fit_bundle
from edgepv_training.site.retrain import ONCE_S, backtest_retrained

TREES = Options("xgboost")


def retrained_score(
    folder: SiteFolder, case: DayAheadCase, options: Options, days: int
) -> scoring.Score:
    """The first bundle comes the day before the scored period."""
    schedule = replace(case.schedule, from_s=case.from_s - DAY_S)
    history = folder.site, folder.readings, folder.runs
    return scored(folder, case, backtest_retrained(*history, schedule, days * DAY_S, options))


def change(ours: float, theirs: float) -> str:
    return f"{100 * (ours / theirs - 1):+.1f} %"


def retrained() -> None:
    def pair(case: DayAheadCase) -> tuple[float, float, float]:
        folder = site_folder(case.name)
        ours = retrained_score(folder, case, TREES, 30)
        return rmse_pct(folder, case), ours.rmse_pct, ours.coverage_pct or np.nan

    def row(name: str, alone: float, ours: float, coverage: float) -> Row:
        return name, alone, ours, change(ours, alone), f"{coverage:.0f}"

    def rows() -> Iterator[Row]:
        table = []
        for case in EIGHT:
            table.append(pair(case))
            yield row(case.name, *table[-1])
        yield row("**mean of 8**", *np.mean(table, axis=0))
        yield row(HOME.name, *pair(HOME))

    header = ["Site", "Gateway alone", "With a bundle", "Change", "Hours in band, %"]
    print_table("Trees, retrained every 30 days", header, rows())


def frozen() -> None:
    """The first 90 days' bundle, left in service for 23 months."""
    case = EIGHT[1]
    folder = site_folder(case.name)
    history = folder.site, folder.readings, folder.runs

    def rows() -> Iterator[Row]:
        alone = backtest(*history, case.schedule)
        before = scored(folder, case, scoring.yesterday(folder.readings, alone)).rmse_pct
        yield "yesterday", before, ""
        for gap in (None, "xgboost", "lstm"):
            forecasts = alone
            if gap:
                data = fit_bundle(*history, Options(gap), until_s=parse_time("2012-06-30")).data
                forecasts = backtest(*history, case.schedule, load_bundle(data))
            ours = scored(folder, case, forecasts).rmse_pct
            yield f"`--gap {gap}`" if gap else "gateway alone", ours, change(ours, before)

    print_table("Fitted once, on 90 days", [case.name, "RMSE", "Against yesterday"], rows())


def blending() -> None:
    folder = oibc_with_peers()

    def rows() -> Iterator[Row]:
        yield "On-line blend", rmse_pct(folder, OIBC)
        for name, options in (
            ("the blending TCN", Options("none", blend=True)),
            ("gap trees", TREES),
        ):
            yield f"With {name}", retrained_score(folder, OIBC, options, 90).rmse_pct

    print_table("Blending, retrained every 90 days", ["oibc with five forecasts", "RMSE"], rows())


def by_lead(folder: SiteFolder, forecasts: Forecasts, leads_min: Sequence[int]) -> list[float]:
    return [
        scoring.score(folder.site, folder.readings, forecasts, at_lead(forecasts, lead)).rmse_pct
        for lead in leads_min
    ]


def nowcast() -> None:
    """One bundle, fitted on everything before the scored period."""

    def rows() -> Iterator[Row]:
        for name, first, leads_min in NOWCASTS:
            folder = site_folder(name)
            history, step_s = (folder.site, folder.readings, ()), folder.readings.step_s
            schedule = Schedule(step_s, 0, 60 * max(leads_min), step_s, parse_time(first))
            alone = by_lead(folder, backtest(*history, schedule), leads_min)
            bundled = backtest_retrained(*history, schedule, ONCE_S, Options("none"))
            for lead, a, b in zip(
                leads_min, alone, by_lead(folder, bundled, leads_min), strict=True
            ):
                yield name, f"{lead} min", a, b, change(b, a)

    print_table("Nowcast", ["Site", "Lead", "Gateway alone", "With a bundle", "Change"], rows())


def mar_paper() -> None:
    """As `edgepv-train compare` measures it. The last site has weather to reconcile with."""
    for name in ("bangkok-ghi", "golden", "hebei-07"):
        folder = site_folder(name)
        end_s = int(folder.readings.time_s[-1]) + folder.readings.step_s
        examples = replay.training_examples(folder.site, folder.readings, folder.runs, end_s)
        results = near.measure_near(folder, [each for each in examples if each.near], True, seed=0)
        header = [name, *map(near.lead_name, results.leads_s)]
        rows = [(method, *values) for method, values in results.rmse_pct.items()]
        print_table(f"MAR of order {results.mar_order} and its rivals", header, rows)


def gap_variants() -> None:
    """The first year of each site that has cloud cover, split as in the paper."""
    names, gains, references = ("oibc", "gefcom-2", "home"), [], []
    for name in names:
        folder = site_folder(name)
        first_s = int(folder.readings.time_s[0])
        examples = replay.training_examples(
            folder.site, folder.readings, folder.runs, first_s + 365 * DAY_S
        )
        hours = gap_paper.Hours.of(folder.site, folder.readings, examples)
        forecasts = gap_paper.forecast_variants(hours, first_s + 90 * DAY_S, True, seed=0)
        scores = gap_section.variant_scores(hours, forecasts)
        references.append(scores[gap_paper.REFERENCE])
        gains.append([100 * (1 - scores[v] / references[-1]) for v in gap_paper.VARIANTS])
    rows: list[Row] = [
        (variant.name, *(f"{gain:.0f} %" for gain in (variant.claimed_gain_pct, *ours)))
        for variant, ours in zip(gap_paper.VARIANTS, np.transpose(gains), strict=True)
    ]
    rows.append(("RMSE of the first row", 14.55, *references))
    print_table("The gap paper's variants", ["Gain in RMSE", "Paper", *names], rows)


if __name__ == "__main__":
    run_parts(retrained, frozen, blending, nowcast, mar_paper, gap_variants)
