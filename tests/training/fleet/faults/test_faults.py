from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fleets.faults import HARMS, inject
from edgepv.core.times import DAY_S, parse_time
from edgepv.history.folder import read_folder
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.site_folders import fleet_of
from edgepv_training.fleet.faults.search import find_faults
from edgepv_training.fleet.gaps.holes import punch
from tests.support.shared import shared_path

WEEK = slice(96 * 50, 96 * 57)


def changed(fleet, where, change):
    power_w = fleet.power_w.copy()
    power_w[where] = change(power_w[where])
    return replace(fleet, power_w=power_w)


def test_clouds_and_gaps_blame_nobody(town):
    assert find_faults(town) == find_faults(punch(town, hours=8)) == []
    assert [find_faults(town.select([name])) for name in town.names[:6]] == [[]] * 6


@pytest.mark.parametrize("share", [0.15, 0.0])
def test_a_dark_or_snowy_week_on_every_roof_blames_nobody(town, share):
    assert find_faults(changed(town, (slice(None), WEEK), lambda w: share * w)) == []


def test_an_inverter_at_its_limit_and_a_coarse_meter_are_not_stuck(town):
    clipped = changed(town, 0, lambda w: np.minimum(w, 0.5 * town.capacity_w[0]))
    assert find_faults(changed(clipped, 1, lambda w: w.round(-2))) == []


def test_injected_faults_are_found_with_their_dates_and_losses(town):
    harmed, done = inject(town, seed=0)
    faults = find_faults(harmed)
    assert all(any(each.touches(fault) for each in done) for fault in faults)
    assert {each.harm for each in done} == set(HARMS)
    for each in (each for each in done if each.harm.startswith(("dead", "stuck for 3", "50"))):
        (fault,) = each.found_in(faults)
        slack_s = 3 * DAY_S if fault.kind == "underperforming" else 3600
        assert abs(fault.start_s - each.start_s) <= slack_s >= abs(fault.end_s - each.end_s)
        assert each.start_s < fault.noticed_s < each.start_s + 10 * DAY_S
        assert not fault.ongoing or each.end_s > town.end_s - 2 * DAY_S
        if fault.kind != "stuck":
            assert fault.lost_kwh == pytest.approx(each.lost_kwh, rel=0.3)


def test_a_fault_that_lasts_is_ongoing_and_one_spell_despite_the_nights(town):
    rest = slice(96 * 70, None)
    harmed = changed(changed(town, (0, rest), lambda w: 0), (1, rest), lambda w: 900 * (w > 0))
    found = [(fault.site, fault.kind, fault.ongoing) for fault in find_faults(harmed)]
    assert found == [(town.names[0], "dead", True), (town.names[1], "stuck", True)]


def test_the_halving_in_bangkok_is_reported_within_ten_days():
    site = fleet_of([read_folder(shared_path("data/sites/bangkok"))])
    halved_s = parse_time("2023-08-02T00:00+07:00")
    for fleet in (site.until(halved_s + 10 * DAY_S), site):
        (fault,) = find_faults(fleet)
        assert fault.kind == "underperforming" and fault.ongoing
        assert abs(fault.start_s - halved_s) < DAY_S and 40 < fault.output_pct < 60


def test_taiwan_s_long_spells_are_found():
    folder = shared_path("data/fleets/taiwan")
    faults = find_faults(read_fleet(folder, power=folder / "power_raw.csv.gz"))
    for site, kind, when in [
        ("xingwei", "stuck", "2025-08-01T04:00Z"),
        ("zhiguang", "stuck", "2025-08-01T04:00Z"),
        ("xinhe", "dead", "2024-12-15T04:00Z"),
    ]:
        at_s = parse_time(when)
        assert any((f.site, f.kind) == (site, kind) and f.start_s < at_s < f.end_s for f in faults)
