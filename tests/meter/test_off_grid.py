"""Throttling told from a state of charge alone. The house and its sun are simulated."""

from pathlib import Path

import numpy as np
import pytest

from edgepv.config import parse_config
from edgepv.core.errors import InputError
from edgepv.meter import Meter
from edgepv.meter.throttling.export_limit import FULL_PCT, Flows
from edgepv.meter.throttling.off_grid import OffGrid
from tests.support.meters import SITE, T0

STEP_S = 300
OFF_GRID = SITE.replace("[[array]]", "off_grid = true\n[[array]]")


def flags_of(sky, taper_pct, top_pct):
    """For each step of the last days: its flag, the power that was lost, and the power taken."""
    time_s = T0 - 10 * 3600 + STEP_S * np.arange(288 * len(sky))
    sun_w = 4500 * np.maximum(-np.cos(time_s * np.pi / 43200), 0) ** 1.5 * np.repeat(sky, 288)
    loads_w = np.random.default_rng(0).choice([250, 250, 300, 900], len(time_s))
    rule, soc_pct, rows = OffGrid(5000, FULL_PCT, np.inf), 50.0, []
    for now_s, possible_w, load_w in zip(time_s, sun_w, loads_w, strict=True):
        most_w = 3000 * min(1, (top_pct - soc_pct) / (top_pct - taper_pct))
        pv_w = min(possible_w, load_w + most_w)
        soc_pct = max(soc_pct + (pv_w - load_w) * STEP_S / 36 / 15_000, 10)
        rows.append(
            (rule.binds(Flows(pv_w, np.nan, round(soc_pct)), now_s), possible_w - pv_w, pv_w)
        )
    flags, lost_w, pv_w = np.array(rows[2 * 288 :]).T
    return flags > 0, lost_w, pv_w


@pytest.mark.parametrize(("taper_pct", "top_pct"), [(92, 100), (78, 100), (84, 88)])
def test_a_battery_that_is_full_or_tapers_is_seen(taper_pct, top_pct):
    flags, lost_w, pv_w = flags_of([1, 1, 1, 0.5, 1], taper_pct, top_pct)
    assert lost_w[flags].sum() > 0.85 * lost_w.sum()
    assert pv_w[flags & (lost_w < 1)].sum() < 0.15 * pv_w[lost_w < 1].sum()


def test_dull_days_on_which_the_charge_stands_still_are_not_throttled():
    assert not flags_of([0.15] * 5, 92, 100)[0].any()


def test_a_preset_reads_its_battery_unasked():
    config = parse_config(f'{OFF_GRID}[[meter]]\npreset = "solar-assistant"', Path())
    measured = [device.config.measures for device in Meter(config.meters, 5000).devices]
    assert measured == ["pv", "soc", "battery"]


@pytest.mark.parametrize(
    ("site", "table", "words"),
    [
        (SITE, 'measures = "soc"', "or off_grid = true"),
        (OFF_GRID, 'measures = "grid"', "has no grid meter"),
        (OFF_GRID, 'measures = "battery"', '"soc" too'),
        (SITE, "off_grid = true", "unknown key"),
        (OFF_GRID.replace("true", '"yes"'), "", "true or false"),
    ],
)
def test_what_does_not_fit_is_explained(site, table, words):
    with pytest.raises(InputError, match=words):
        parse_config(f'{site}[[meter]]\ntopic = "a"\n[[meter]]\ntopic = "b"\n{table}', Path())
