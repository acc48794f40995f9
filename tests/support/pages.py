"""A made-up site with something for every part of the status page to show."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from edgepv.core.account import DayHours
from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, parse_time
from edgepv.forecaster.report import Accuracy, DayRecord, Rival
from edgepv.forecaster.survey import Survey
from edgepv.history.store import Store
from tests.support.kept_days import kept_day
from tests.support.meters import SITE
from tests.support.snapshots import snapshot_at

MARKUP = '<img src="x"><script>document.title = "run"</script> $name'
NOW = "2026-06-01T09:00Z"
MORNING = (("2026-06-01T06:00Z", 12, 900), ("2026-06-01T08:00Z", 12, 2000))
FIRST, GAP, ABSENT = date(2025, 3, 10), date(2026, 5, 27), date(2026, 5, 23)
FAULT = date(2026, 5, 4), date(2026, 5, 13)  # which costs 5 kWh a day
THROTTLED = date(2026, 5, 30)
ROUTES = ("", "history/2026-05-27", "history/2026-05", "history/2026", "roof", "history/2026-13")


def survey_with(*obstacles):
    """Each obstacle is from and to which azimuth, how high, and the share of the beam it takes."""
    azimuth, elevation = np.arange(2.5, 360, 5), np.arange(2.5, 90, 5)
    share = np.ones((len(elevation), len(azimuth)))
    for start, end, height, taken in obstacles:
        share[np.ix_(elevation < height, (azimuth - start) % 360 < (end - start) % 360)] = 1 - taken
    share[0] = np.nan
    return Survey(azimuth, elevation, share, 1.0)


@cache
def seasoned():
    array = f"[[array]]\nkwp = 0.1\nname = '{MARKUP}'\nhorizon = [[240, 15], [300, 10]]"
    snapshot = snapshot_at(NOW, SITE, array, MORNING, "2026-06-03T12:00Z")
    records = [DayRecord(snapshot.now_s - n * DAY_S, 15, 18, 3 * (n < 5)) for n in range(30, 0, -1)]
    unknown_w = (np.nan,) * 24
    evening_w = (0.0,) * 5 + (1234.0,) * 13 + (0.0,) * 6
    report = replace(
        snapshot.report,
        days_learned=40,
        days=tuple(records),
        accuracy=Accuracy(29, 9.0, 18.0),
        rivals={MARKUP: Rival(12, 8.0, 10.0, 17.0), "forecast-solar": Rival(1, 12.0, 9.0, 18.0)},
        findings=(Notice("shade", "Shaded after 16:00."),),
        unknown=(Notice("orientation", "The orientation needs more sunny days."),),
        evening_forecast=DayHours(parse_time("2026-06-01"), evening_w, unknown_w, unknown_w),
    )
    return replace(
        snapshot,
        report=report,
        recent_days=tuple(made_up_days())[-30:],
        warnings=(Notice("a", MARKUP), Notice("b", "topic/" * 40)),
        attribution=('Weather <b> https://127.0.0.1/"x',),
        survey=survey_with((150, 210, 25, 0.9), (100, 115, 40, 0.6)),
    )


def made_up_days():
    """From `FIRST` to the day before `NOW`. A sound day makes 20 kWh and loses 1 to shade."""
    for number in range((date(2026, 6, 1) - FIRST).days):
        day = kept_day(number, lost={"shade": 1.0}, first=FIRST, level=1.0)
        if FAULT[0] <= day.date <= FAULT[1]:
            lost = {"shade": 1.0, "underperforming": 5.0}
            notices = (Notice("underperforming", f"Output is low. {MARKUP}"),)
            day = kept_day(number, lost=lost, first=FIRST, level=0.75, notices=notices)
        elif day.date == THROTTLED:
            day = kept_day(number, lost={"shade": 1.0, "throttled": 8.0}, first=FIRST, level=1.0)
        elif day.date == GAP:
            measured_w = day.hours.measured_w[:9] + (np.nan,) * 15
            hours = replace(day.hours, measured_w=measured_w)
            day = replace(day, measured_kwh=2.0, coverage=0.1, hours=hours)
        if day.date != ABSENT:
            yield day


def keep(state, days):
    with Store(state, write=True) as store:
        store.restore_days(days)
