"""What was forecast for past days, by edgepv and by other services."""

import math
from dataclasses import replace

import pytest

from edgepv.core.times import HOUR_S
from edgepv.forecaster.report import Rival
from edgepv.outputs import payloads
from edgepv.outputs.rivals import with_past_rivals
from tests.support.kept_days import kept_day
from tests.support.snapshots import snapshot_at

SOURCE = "home-assistant/solcast_solar"


def after(days):
    return replace(snapshot_at("2026-05-21T10:20Z"), recent_days=tuple(days))


def test_the_past_is_what_was_forecast_and_a_missing_day_is_null():
    past = payloads.past(after([kept_day(17, 5, forecast_kwh=21), kept_day(19, 5, 12)]))
    assert past["start"] == "2026-05-18T00:00:00Z" and len(past["forecast_w"]) == 3 * 24 + 11
    first, missing, last = (past["forecast_w"][n : n + 24] for n in (0, 24, 48))
    assert (sum(first), set(missing), sum(last)) == (21_000, {None}, 12_000)


def rival_of(days, share):
    """It forecast that share of what was measured."""
    hours = ((d.hours.start_s, *each) for d in days for each in enumerate(d.hours.measured_w))
    return {SOURCE: {start_s + n * HOUR_S: share * w for start_s, n, w in hours if w}}


def test_a_rival_is_scored_on_the_unthrottled_days_of_which_it_kept_a_forecast():
    days = [kept_day(n, lost={"throttled": 9} if n == 15 else {}) for n in range(20)]
    snapshot = with_past_rivals(after(days), rival_of(days[10:], 1.1))
    score = payloads.health(snapshot)["rivals"][SOURCE]
    rms_w = math.sqrt(sum(w**2 for w in days[0].hours.measured_w) / 10)
    five_pct = 100 * 0.05 * rms_w / snapshot.site.capacity_w
    assert (score["days"], score["from_its_past"], score["yesterday_rmse_pct"]) == (8, True, 0)
    errors = score["rmse_pct"], score["edgepv_rmse_pct"]
    assert errors == pytest.approx((2 * five_pct, five_pct), abs=0.01)


@pytest.mark.parametrize(("live_days", "shown_days"), [(3, 19), (14, 14)])
def test_the_score_of_day_ahead_forecasts_takes_over(live_days, shown_days):
    snapshot = after(map(kept_day, range(20)))
    report = replace(snapshot.report, rivals={SOURCE: Rival(live_days, 9, 8, 15)})
    past = rival_of(snapshot.recent_days, 1)
    shown = with_past_rivals(replace(snapshot, report=report), past).report.rivals[SOURCE]
    assert shown.days == shown_days
