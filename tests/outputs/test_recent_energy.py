"""Expected and lost energy in `health`, the metrics and `edgepv status`."""

from dataclasses import replace

from edgepv.cli import status
from edgepv.outputs import metrics
from tests.outputs.test_payloads import sent
from tests.support.kept_days import kept_day
from tests.support.snapshots import snapshot_at

MAY = tuple(kept_day(n, lost={"underperforming": 3, "throttled": 1, "shade": 2}) for n in range(31))


def test_every_output_has_the_same_figures():
    snapshot = replace(snapshot_at("2026-06-01T14:00Z"), recent_days=MAY)
    health = sent(snapshot)["health"]
    day, month = health["energy"]["yesterday"], health["energy"]["last_30_days"]
    assert (day["first"], day["measured_kwh"], day["expected_kwh"]) == ("2026-05-31", 16, 20)
    assert (month["first"], month["fault_kwh"], month["shortfall_kwh"]) == ("2026-05-02", 90, 120)
    lines = metrics.render(snapshot).splitlines()
    assert 'edgepv_lost_joules{site="roof",period="yesterday",cause="shade"} 7200000' in lines
    assert 'edgepv_expected_joules{site="roof",period="last_30_days"} 2160000000' in lines
    said = dict(status._describe(snapshot.config, health, None))["30 days"]
    assert (
        said
        == "480 kWh made, 600 expected; lost: throttled 30.0, underperformance 90.0, shade 60.0"
    )


def test_yesterday_lasts_until_solar_midnight_and_an_older_day_never_stands_in():
    def energy(now):
        return sent(replace(snapshot_at(now), recent_days=MAY))["health"]["energy"]

    assert energy("2026-06-01T23:00Z")["yesterday"]["last"] == "2026-05-31"
    assert energy("2026-06-02T01:00Z")["yesterday"] is None
    assert energy("2026-06-02T01:00Z")["last_30_days"]["days"] == 29
