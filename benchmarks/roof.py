"""The model of the roof on real sites: docs/results/roof.md.

example:
  python -m benchmarks.roof false-alarms failed-string
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import Row, print_table, run_parts
from benchmarks.roofs import Case, behind, real, shown, with_battery, with_failed_string
from edgepv.core.times import DAY_S, format_date

ALARMS = "underperforming", "size", "throttled", "curtailment", "clipping", "impossible", "unit"
# A site, the first day that the gateway sees, and the day on which a string fails.
FAILURES = (
    ("gefcom-1", "2012-04-02", "2012-09-01"),
    ("gefcom-3", "2012-04-02", "2012-08-01"),
    ("gefcom-3", "2012-09-01", "2013-02-01"),
    ("surfrad-tbl", "2017-01-01", "2017-06-01"),
    ("hebei-07", "2018-11-01", "2019-04-01"),
    ("oibc", "2022-10-01", "2023-04-01"),
    ("bundoora", "2021-01-01", "2021-03-01"),
    ("bundoora", "2021-01-01", "2021-09-15"),
    ("golden-satellite", "2011-04-15", "2011-08-01"),
    ("golden-satellite", "2012-01-01", "2012-07-01"),
)
FAILED_DAYS, MENDED_DAYS = 60, 20
# The same for a string that fails in autumn, in a gateway's first year or its second, for good.
WINTER_FAILURES = (
    ("kelowna", "2022-07-08", "2022-10-15"),
    ("kelowna", "2023-07-08", "2024-10-15"),
    ("surfrad-psu", "2017-07-01", "2017-11-01"),
    ("surfrad-bon", "2017-07-01", "2018-11-01"),
    ("gefcom-3", "2012-04-02", "2013-05-01"),
    ("hebei-08", "2018-07-01", "2018-10-15"),
)
WAITED_DAYS = 300
# A site and its first day, a real load with its mean in kW for each kWp, and hours of battery.
HOUSES = (
    ("hebei-02", "2019-02-15", "kelowna", 0.08, 1.2),
    ("gefcom-3", "2012-10-01", "aew-a", 0.1, 1.5),
    ("oibc", "2023-03-01", "kelowna", 0.15, 2.0),
    ("hebei-07", "2019-02-15", "aew-a", 0.12, 0.0),
    ("gefcom-3", "2012-10-01", "aew-a", 0.2, 0.0),
    ("oibc", "2023-03-01", "kelowna", 0.15, 0.0),
    ("hebei-02", "2019-03-01", "kelowna", 0.12, 0.0),
    ("surfrad-bon", "2018-04-01", "aew-a", 0.15, 0.0),
    ("bundoora", "2021-09-01", "kelowna", 0.08, 1.2),
    ("golden-satellite", "2012-06-01", "aew-a", 0.1, 1.5),
)
HOUSE_DAYS, HOUSE_SCORED_FROM = 100, 30
# A site and its first day, and a real load with its mean, for a house that runs through a winter.
YEARS = (
    ("gefcom-3", "2012-11-01", "aew-a", 0.15),
    ("oibc", "2022-08-01", "kelowna", 0.12),
    ("surfrad-bon", "2017-06-01", "kelowna", 0.18),
    ("surfrad-psu", "2018-06-01", "aew-a", 0.1),
    ("home", "2025-07-01", "kelowna", 0.15),
    ("bundoora", "2021-01-01", "aew-a", 0.09),
    ("golden-satellite", "2011-07-01", "kelowna", 0.12),
    ("kelowna", "2023-05-01", "aew-a", 0.15),
    ("hebei-01", "2018-07-01", "aew-a", 0.12),
)
YEAR_DAYS = 400
# A site, and the days between the starts of the new gateways that it is given.
NEW_GATEWAYS = (
    ("home", 22), ("aew-a", 45), ("aew-b", 45), ("kelowna", 130), ("golden", 170),
    ("hebei-07", 70), ("oibc", 100), ("bundoora", 60), ("gefcom-1", 160), ("surfrad-psu", 300),
)  # fmt: skip
NEW_DAYS = 170
OBSTACLES = {
    "A house": [(-35, 35, 32)],
    "A tall house": [(-45, 45, 42)],
    "A house to one side": [(0, 80, 40)],
    "Three trees": [(-100, -50, 35), (-15, 5, 50), (40, 70, 30)],
}
SHADED_SITES = (
    ("gefcom-1", "2012-04-02"), ("gefcom-2", "2012-11-01"), ("gefcom-3", "2012-06-15"),
    ("kelowna", "2022-07-08"), ("home", "2025-07-01"), ("golden", "2011-04-15"),
    ("golden-satellite", "2011-09-01"), ("surfrad-bon", "2017-01-01"),
    ("surfrad-dra", "2017-06-01"), ("hebei-07", "2018-07-01"), ("oibc", "2022-09-01"),
    ("bundoora", "2021-01-01"), ("aew-b", "2019-01-01"),
)  # fmt: skip
SHADED_DAYS = 560
TREE = [(10, 50, 55)]


def _with_and_without_satellite(name: str) -> Iterator[tuple[str, Case]]:
    case, has_satellite = real(name), (shared_data() / "sites" / name / "observed.csv.gz").exists()
    yield "satellite" if has_satellite else "forecast", case
    if has_satellite:
        yield "readings", replace(case, runs=())


def false_alarms() -> None:
    def row(name: str) -> Row:
        days = real(name).account()
        counts = {code: shown(days, code) for code in (*ALARMS, "dead", "snow", "stuck")}
        told = (
            f"{code}: {len(dates)}, first {dates[0]}" for code, dates in counts.items() if dates
        )
        return name, len(days), len(shown(days, *ALARMS)), "; ".join(told) or "none"

    names = sorted(path.name for path in (shared_data() / "sites").iterdir())
    print_table("Warnings", ["Site", "Days", "With an alarm", "Days with each"], map(row, names))


def new_gateways() -> None:
    def row(name: str, apart_days: int) -> Row:
        case = real(name)
        first_s, end_s = case.readings.time_s[[0, -1]].tolist()
        starts_s = range(first_s + 5 * DAY_S, end_s - NEW_DAYS * DAY_S, apart_days * DAY_S)
        alarms = {
            first: len(shown(case.between(first, NEW_DAYS).account(), *ALARMS))
            for first in map(format_date, starts_s)
        }
        told = (f"{days}, started {first}" for first, days in alarms.items() if days)
        return name, len(alarms), "; ".join(told) or "none"

    header = ["Site", "Starts", "Days with an alarm"]
    print_table("New gateways in every season", header, (row(*each) for each in NEW_GATEWAYS))


def shaded_alarms() -> None:
    def row(obstacle: str) -> Row:
        days, told = 0, []
        for name, first in SHADED_SITES:
            account = behind(real(name).between(first, SHADED_DAYS), OBSTACLES[obstacle]).account()
            days += len(account)
            if dates := shown(account, *ALARMS):
                told.append(f"{name}: {len(dates)}, first {dates[0]}")
        return obstacle, days, "; ".join(told) or "none"

    header = ["Obstacle", "Days", "Days with an alarm"]
    print_table("Sound roofs behind obstacles", header, map(row, OBSTACLES))


def _failure(case: Case, first: str, fails: str) -> tuple[object, object, object]:
    """The days until the warning, those from the repair to its end, and the loss over the true."""
    start = date.fromisoformat(fails)
    sound = case.between(
        first, (start - date.fromisoformat(first)).days + FAILED_DAYS + MENDED_DAYS
    )
    failed = with_failed_string(sound, fails, FAILED_DAYS)
    days = failed.account()
    if not (told := [day for day in shown(days, "underperforming") if day >= start]):
        return "never", "", ""
    true_kwh = (
        np.nansum(sound.readings.power_w - failed.readings.power_w) * case.readings.step_s / 3.6e6
    )
    lost_kwh = sum(day.lost_kwh["underperforming"] or 0 for day in days)
    return (told[0] - start).days, (told[-1] - start).days + 1 - FAILED_DAYS, lost_kwh / true_kwh


def failed_string() -> None:
    rows = (
        (name, fails, sky, *_failure(case, first, fails))
        for name, first, fails in FAILURES
        for sky, case in _with_and_without_satellite(name)
    )
    header = ["Site", "Fails", "Sky", "Days to the warning", "Days to its end", "kWh over true"]
    print_table("One string of six", header, rows)


def days_to_warning(name: str, first: str, fails: str, waited_days: int = FAILED_DAYS) -> object:
    start = date.fromisoformat(fails)
    sound = real(name).between(first, (start - date.fromisoformat(first)).days + waited_days)
    told = shown(with_failed_string(sound, fails, waited_days).account(), "underperforming")
    return (told[0] - start).days if told else "never"


def winter_string() -> None:
    rows = ((*case, days_to_warning(*case, WAITED_DAYS)) for case in WINTER_FAILURES)
    header = ["Site", "First reading", "Fails", "Days to the warning"]
    print_table("One string of six, from autumn on", header, rows)


def batteries() -> None:
    def rows() -> Iterator[Row]:
        for name, first, *house in HOUSES:
            for sky, whole in _with_and_without_satellite(name):
                free = whole.between(first, HOUSE_DAYS)
                throttled = with_battery(free, *house)  # type: ignore[arg-type]
                unmetered = free.with_power(free.readings.power_w * np.nan)
                errors = (
                    free.errors_pct(each.forecasts(), HOUSE_SCORED_FROM)
                    for each in (free, throttled, unmetered)
                )
                days = throttled.account()
                told = shown(days, "throttled")
                lost = free.readings.power_w - throttled.readings.power_w
                later = free.readings.time_s >= free.readings.time_s[0] + HOUSE_SCORED_FROM * DAY_S
                true_kwh = np.nansum(lost[later]) * free.readings.step_s / 3.6e6
                kwh = sum(day.lost_kwh["throttled"] or 0 for day in days[HOUSE_SCORED_FROM:])
                cells = (f"{rmse:.1f} / {bias:+.0f}" for rmse, bias in errors)
                yield (
                    name,
                    f"{house[2]:g} h" if house[2] else "none",
                    sky,
                    *cells,
                    (told[0] - days[0].date).days if told else "never",
                    kwh / true_kwh,
                )

    header = [
        "Site",
        "Battery",
        "Sky",
        "Free",
        "Throttled",
        "No meter",
        "Days to the warning",
        "kWh over true",
    ]
    print_table("No export and no signal: RMSE / bias of the energy", header, rows())


def battery_years() -> None:
    def row(name: str, first: str, load: str, load_pu: float) -> Row:
        free = real(name).between(first, YEAR_DAYS)
        houses = (with_battery(free, load, load_pu, battery_h) for battery_h in (1, 0))
        cases = free, *houses, free.with_power(free.readings.power_w * np.nan)
        return name, *(free.errors_pct(each.forecasts(), HOUSE_SCORED_FROM)[0] for each in cases)

    header = ["Site", "Free", "Battery of 1 h", "No battery", "No meter"]
    print_table("No export and no signal, for a year", header, (row(*each) for each in YEARS))


def changed_shade() -> None:
    """A tree comes, or is felled, on day 400. Each is set against a gateway that always knew."""
    free = real("gefcom-3").between("2012-04-02", 460)
    always, change_s = behind(free, TREE), int(free.readings.time_s[0]) + 400 * DAY_S

    def row(name: str, changed: Case, now: Case) -> Row:
        ours, known = changed.forecasts(), now.forecasts()
        week = (ours.time_s - change_s) // (7 * DAY_S)
        return name, *(
            100 * (ours.power_w[week == n].sum() / known.power_w[week == n].sum() - 1)
            for n in (0, 1, 2, 3, 7)
        )

    rows = [
        row("A tree comes", behind(free, TREE, range(400, 999)), always),
        row("The tree is felled", behind(free, TREE, range(400)), free),
    ]
    header = [f"From {format_date(change_s)}", *(f"Week {n}" for n in (1, 2, 3, 4, 8))]
    print_table("Changed shade: % of energy against a gateway that knew", header, rows)


if __name__ == "__main__":
    run_parts(
        false_alarms,
        new_gateways,
        shaded_alarms,
        failed_string,
        winter_string,
        batteries,
        battery_years,
        changed_shade,
    )
