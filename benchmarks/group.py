"""What a group's bundle gives a roof that it has not seen. See docs/results/methods-compared.md.

Each `hebei` site is left out in turn. The bundle is fitted on the other three until a date, and
serves the ten weeks after it.

example:
  python -m benchmarks.group
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.cases import EIGHT, Row, print_table, run_parts, site_folder
from edgepv.bundles import Bundle, load_bundle
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv_training.group.first_weeks import WEEK_S
from edgepv_training.group.fit import fit_group
from edgepv_training.group.members import Member
from edgepv_training.site.fit import Options

FITTED_UNTIL = ("2018-11-01", "2019-01-14", "2019-03-29")
WEEKS = 10
MIDNIGHT_S = 16 * HOUR_S
CASES = ("First week", "No meter", "Weeks 5-10")


def score(
    member: Member, start_s: int, from_s: int, end_s: int, bundle: Bundle | None, meter: bool = True
) -> scoring.Score:
    """Of a gateway that starts empty at `start_s`."""
    span = member.between(start_s, end_s)
    given = (
        span.readings if meter else replace(span.readings, power_w=np.nan * span.readings.power_w)
    )
    if not len(given.time_s):
        return scoring.Score(0, np.nan, np.nan, np.nan, None)
    schedule = Schedule(at_s=MIDNIGHT_S, from_s=from_s, to_s=end_s)
    forecasts = backtest(span.site, given, span.runs, schedule, bundle)
    return scoring.score(span.site, span.readings, forecasts)


def pooled(scores: Sequence[scoring.Score]) -> tuple[float, float]:
    """RMSE and the share of hours in the band."""
    rows = np.array([(s.slots, s.rmse_pct**2, s.coverage_pct) for s in scores if s.slots])
    square, coverage = np.average(rows[:, 1:], axis=0, weights=rows[:, 0])
    return float(np.sqrt(square)), float(coverage)


def left_out(member: Member, others: Sequence[Member]) -> Floats:
    """(CASES, alone and with the bundle, RMSE and coverage)."""
    scores: list[list[list[scoring.Score]]] = [[[], []] for _ in CASES]
    for date in FITTED_UNTIL:
        start_s = parse_time(date) + MIDNIGHT_S
        end_s = start_s + WEEKS * WEEK_S
        fitted = load_bundle(fit_group(others, Options(), until_s=start_s).data)
        for column, bundle in enumerate((None, fitted)):
            weeks_s = range(start_s, end_s, WEEK_S)
            scores[0][column] += [score(member, s, s, s + WEEK_S, bundle) for s in weeks_s]
            scores[1][column].append(score(member, start_s, start_s, end_s, bundle, meter=False))
            scores[2][column].append(score(member, start_s, start_s + 28 * DAY_S, end_s, bundle))
    return np.array([[pooled(each) for each in case] for case in scores])


def new_roofs() -> None:
    folders = [site_folder(case.name) for case in EIGHT[4:]]
    members = [Member(folder.site, folder.readings, folder.runs) for folder in folders]

    def changes(name: str, rmse: Floats) -> Row:
        return name, *(f"{a:.2f} → {b:.2f} ({100 * (b / a - 1):+.0f} %)" for a, b in rmse)

    def rows() -> Iterator[Row]:
        table = []
        for member in members:
            table.append(left_out(member, [other for other in members if other is not member]))
            yield changes(member.site.name, table[-1][..., 0])
        means = np.mean(table, axis=0)
        yield changes("**mean**", means[..., 0])
        yield "Hours in band, %", *(f"{a:.0f} → {b:.0f}" for a, b in means[..., 1])

    print_table("Alone → with a group's bundle", ["Site", *CASES], rows())


if __name__ == "__main__":
    run_parts(new_roofs)
