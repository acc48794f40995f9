"""What each rule of the roof's model is worth: docs/results/roof.md.

example:
  python -m benchmarks.roof_rules level-rules
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.cases import Row, print_table, run_parts
from benchmarks.roof import ALARMS, HOUSE_DAYS, HOUSE_SCORED_FROM, WAITED_DAYS, days_to_warning
from benchmarks.roofs import behind, real, shown, with_battery, with_failed_string
from edgepv.core.series import Floats
from edgepv.forecaster import daily_update
from edgepv.forecaster.schema import State
from edgepv.models.condition.evidence import by_best_hour
from edgepv.models.condition.level import Level, Season
from edgepv.models.condition.model import Condition, Explanation, Today
from edgepv.models.condition.throttling.model import Throttling
from edgepv.models.condition.verdict import Verdict

# Sound sites with their first day and length, and the days on which a string fails at each.
SOUND_SITES = (
    ("kelowna", "2022-07-08", 480),
    ("aew-a", "2019-01-01", 365),
    ("golden", "2011-04-15", 480),
    ("gefcom-1", "2012-04-02", 480),
    ("hebei-02", "2018-07-23", 320),
)
FIRST_FAILURE_DAY, FAILURE_EVERY_DAYS, WATCHED_DAYS = 90, 20, 45
# Each rule's constant in `edgepv.models.condition`, and the value that switches it off.
LEVEL_RULES = (
    ("level.DULL_SPELL_BEGINS", (0, 0)),
    ("level.DULL_SPELL_LASTS", (0.6, 0.6)),
    ("level.GREY_SHARE", 0),
    ("level.SUNNINESS_RATE", 0),
    ("level.ODD_DAY", 0),
    ("level.MIN_NOISE", 0),
    ("evidence.EVEN_ODDS", 0.6),
    ("evidence.BRIGHT_CHANCE", (0.65, 0.65, 0.65)),
    ("evidence.ABOVE_THIRD_BEST", 9),
    ("verdict.TO_TELL", 0.5),
    ("verdict.MIN_DAYS", 0),
)


@dataclass(frozen=True)
class SeenDay:
    """What the level filter was given on one day of a sound site."""

    today: Today
    season: Season
    index: Floats
    refitted: float  # the change of the drift by that night's fit of the planes


def _seen_days(name: str, first: str, days: int) -> list[SeenDay]:
    """Run a gateway once, so that the level filter alone can be run again with other rules."""
    seen, update = [], daily_update.update

    def record(state: State, *arguments: Any) -> Explanation:
        explained = update(state, *arguments)
        (_, today, index), season = judged.call_args.args, expected.call_args.args[2]
        refitted = np.log(explained.level.gain / state.condition.level.gain)
        seen.append(SeenDay(today, season, index, refitted))
        return explained

    with (
        patch.object(
            Condition, "_evidence", autospec=True, side_effect=Condition._evidence
        ) as judged,
        patch.object(Level, "predict", autospec=True, side_effect=Level.predict) as expected,
        patch.object(daily_update, "update", record),
    ):
        real(name).between(first, days).account()
    return seen


def _filtered(
    days: Sequence[SeenDay], level: Level, verdict: Verdict, share: float = 1.0
) -> Iterator[tuple[Level, Verdict]]:
    for day in days:
        forecast, day_s = day.today.forecast, day.today.forecast.day.sun.start_s
        level = level.predict(day_s, day.season)
        if found := by_best_hour(share * day.index, forecast.clear_pu, day.today.sky, forecast.day):
            level = level.update(found)
        verdict, level = verdict.update(level, day_s), level.refitted(day.refitted)
        yield level, verdict


def _level_scores(sites: Sequence[Sequence[SeenDay]]) -> Row:
    """Return the days of false alarm, the level's error in %, and the mean wait for a warning."""
    sound, waits = [], []
    for days in sites:
        sound += (beliefs := list(_filtered(days, Level(), Verdict())))
        for first in range(FIRST_FAILURE_DAY, len(days) - WATCHED_DAYS, FAILURE_EVERY_DAYS):
            failed = islice(_filtered(days[first:], *beliefs[first - 1], 5 / 6), WATCHED_DAYS)
            told = (n for n, (_, verdict) in enumerate(failed) if verdict.share < 1)
            waits.append(next(told, WATCHED_DAYS))
    error_pct = 100 * np.mean([abs(level.share - 1) for level, _ in sound])
    return sum(verdict.share != 1 for _, verdict in sound), error_pct, np.mean(waits), len(waits)


def level_rules() -> None:
    sites = [_seen_days(*site) for site in SOUND_SITES]

    def row(constant: str, off: object) -> Row:
        with patch(f"edgepv.models.condition.{constant}", off):
            return f"`{constant}`", off, *_level_scores(sites)

    header = ["Constant", "Set to", "Days of false alarm", "Error, %", "Days to warn", "Faults"]
    rows = [("All rules as they are", "", *_level_scores(sites))]
    print_table("The level's rules", header, rows + [row(*each) for each in LEVEL_RULES])


def _winter_alarms() -> object:
    return len(shown(real("kelowna").between("2022-07-08", 620).account(), *ALARMS))


def _winter_error() -> object:
    case = real("kelowna").between("2022-07-08", 270)
    return case.errors_pct(case.forecasts(), 90)[0]


def _new_sun_error() -> object:
    case = real("aew-b").between("2019-01-01", 200)
    return case.errors_pct(case.forecasts(), 30)[0]


def _winter_string() -> object:
    return days_to_warning("surfrad-bon", "2017-07-01", "2018-11-01", WAITED_DAYS)


def _first_winter_string() -> object:
    return days_to_warning("surfrad-psu", "2017-07-01", "2017-11-01", WAITED_DAYS)


def _short_repair_alarms() -> object:
    case = real("surfrad-dra").between("2017-03-01", 140)
    return len(shown(with_failed_string(case, "2017-06-20", 5, 0.7).account(), *ALARMS))


def _rainy_season_error() -> object:
    case = real("oibc").between("2023-03-01", 150)
    return case.errors_pct(case.forecasts(), 110)[0]


def _house_errors_pct(name: str, first: str, load: str, *house: float) -> tuple[float, float]:
    free = real(name).between(first, HOUSE_DAYS)
    return free.errors_pct(with_battery(free, load, *house).forecasts(), HOUSE_SCORED_FROM)


def _bias_pct(name: str, first: str, load: str, *house: float) -> object:
    return _house_errors_pct(name, first, load, *house)[1]


def _wide_roof_error() -> object:
    return _house_errors_pct("home", "2026-03-15", "kelowna", 0.08, 1.0)[0]


def _throttled_winter_error() -> object:
    free = real("hebei-01").between("2018-07-01", 300)
    return free.errors_pct(with_battery(free, "aew-a", 0.12, 0).forecasts(), HOUSE_SCORED_FROM)[0]


_battery_bias = partial(_bias_pct, "hebei-02", "2019-02-15", "kelowna", 0.08, 1.2)
_small_battery_bias = partial(_bias_pct, "hebei-01", "2019-02-15", "aew-a", 0.12, 0.5)
_no_battery_bias = partial(_bias_pct, "hebei-07", "2019-02-15", "aew-a", 0.12, 0)
_new_house_bias = partial(_bias_pct, "oibc", "2023-03-01", "kelowna", 0.15, 0)


def _suspected_days() -> object:
    """Count the days on which a sound plant was taken to be more likely throttled than not."""
    chances, update = [], Throttling.update

    def record(throttling: Throttling, *arguments: Any) -> None:
        update(throttling, *arguments)
        chances.append(throttling.chance)

    with patch.object(Throttling, "update", record):
        real("hebei-02").account()
    return sum(chance > 0.5 for chance in chances)


def _shaded_alarms() -> object:
    case = behind(real("gefcom-3").between("2012-10-01", 100), [(-180, -10, 90)])
    return len(shown(case.account(), *ALARMS))


def _first_spring_alarms() -> object:
    return len(shown(real("home").between("2026-01-20", 190).account(), *ALARMS))


def _deep_shade_alarms() -> object:
    case = behind(real("surfrad-dra").between("2017-06-01", 560), [(-45, 45, 42)])
    return len(shown(case.account(), *ALARMS))


def _first_winter_error() -> object:
    case = behind(real("hebei-07").between("2018-08-15", 150), [(-35, 35, 38)])
    return case.errors_pct(case.forecasts(), 45)[0]


def _false_shade_pct() -> object:
    days = real("surfrad-psu").between("2017-03-01", 200).account()
    return (
        100 * sum(d.lost_kwh["shade"] or 0 for d in days) / sum(d.expected_kwh or 0 for d in days)
    )


MEASURES: dict[str, Callable[[], object]] = {
    "Days of false alarm in two dull winters": _winter_alarms,
    "RMSE in a dull winter": _winter_error,
    "RMSE in a rainy season": _rainy_season_error,
    "RMSE in a first spring with an unknown tilt": _new_sun_error,
    "Days to find a string that fails in autumn": _winter_string,
    "Days to find a string that fails in the first autumn": _first_winter_string,
    "Days of alarm for a repair that takes five days": _short_repair_alarms,
    "Bias with no battery, %": _no_battery_bias,
    "Bias with no battery, recognised late, %": _new_house_bias,
    "RMSE through a winter with no battery": _throttled_winter_error,
    "RMSE of a wide roof behind a battery": _wide_roof_error,
    "Bias behind a small battery, %": _small_battery_bias,
    "Days of suspected throttling on a sound plant": _suspected_days,
    "Bias behind a battery, %": _battery_bias,
    "Days of false alarm with shaded afternoons": _shaded_alarms,
    "Days of false alarm on a wide roof that began in winter": _first_spring_alarms,
    "Days of false alarm behind a tall house": _deep_shade_alarms,
    "RMSE in a first winter of shade": _first_winter_error,
    "False shade on a free instrument, %": _false_shade_pct,
}
# Each rule's constant in `edgepv.models`, the value that switches it off, and what it is there for.
RULES: tuple[tuple[str, object, Callable[[], object]], ...] = (
    ("condition.season.IN_WINTER", 0, _winter_error),
    ("condition.season.OVERCAST_INDEX", (-2, -1), _rainy_season_error),
    ("condition.season.HIGH_NOON", 0, _winter_alarms),
    ("condition.season.SUMMER_DRIFT_DAYS", 120, _winter_string),
    ("condition.model.LOW_OUTPUT", 0, _first_winter_string),
    ("condition.verdict.MIN_DAYS", 0, _short_repair_alarms),
    ("condition.model.NEAR_PEAK", 0.5, _first_spring_alarms),
    ("condition.model.UNSHADED_TO_TELL", 0, _deep_shade_alarms),
    ("condition.season.NEW_SUN_DRIFT", 0, _new_sun_error),
    ("condition.throttling.model.TEMPERING", 0, _battery_bias),
    ("condition.throttling.model.FIRST_CHANCE", 0, _battery_bias),
    ("condition.throttling.model.MARGIN", 0, _suspected_days),
    ("condition.throttling.model.SHADE_CHANGES", 1, _shaded_alarms),
    ("condition.throttling.model.OVERHEAD_FORGOTTEN", 0, _no_battery_bias),
    ("condition.throttling.limits.WITHOUT_BATTERY", [], _new_house_bias),
    ("condition.throttling.model.KNOWN_DAYS", 9999, _throttled_winter_error),
    ("roof.planes.UNSEEN_HOUR_WEIGHT", 0, _wide_roof_error),
    ("condition.throttling.limits.SHADED_TOO", 0, _battery_bias),
    ("condition.model.OFTEN_THROTTLED", 1, _battery_bias),
    ("condition.imputation.PHYSICS_SHARE", 0, _small_battery_bias),
    ("condition.imputation.SURE_ENOUGH", 1, _battery_bias),
    ("roof.shade.FORGOTTEN_PER_DAY", 0, _small_battery_bias),
    ("roof.shade.OBSTACLE_DEG", 0.01, _first_winter_error),
    ("condition.sunshine.FORECAST_SHARE", 0, _first_winter_error),
    ("roof.shade.THIN_CHANCE", 0, _false_shade_pct),
)


def other_rules() -> None:
    """Each rule is switched off in turn."""
    names, usual = {measure: name for name, measure in MEASURES.items()}, {}

    def row(constant: str, off: object, measure: Callable[[], object]) -> Row:
        if measure not in usual:
            usual[measure] = measure()
        with patch(f"edgepv.models.{constant}", off):
            return f"`{constant}`", off, names[measure], usual[measure], measure()

    header = ["Constant", "Set to", "Measure", "As it is", "Switched off"]
    print_table("What each rule is worth", header, (row(*each) for each in RULES))


if __name__ == "__main__":
    run_parts(level_rules, other_rules)
