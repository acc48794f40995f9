"""Exports of many makes, simulated and real, need no flag."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S
from tests.support.exports import SHAPES, read, roof
from tests.support.shared import shared_path

# These round their values or times.
ROUGH = {"tesla_app": 0.03, "growatt_newest_first": 0.02, "home_assistant_daily_counter": 0.02}


@pytest.mark.parametrize("name", SHAPES)
def test_a_simulated_export_gives_each_hour_its_energy(name, tmp_path):
    readings, (account,) = read(tmp_path, SHAPES[name](roof()))
    assert roof().error(readings) < ROUGH.get(name, 0.01), account
    assert not account.doubts
    assert np.all(readings.power_w >= 0)


NETHERLANDS = (52, 5, "Europe/Amsterdam")
CAPE = (-33.5, 18.7, "Africa/Johannesburg")


def import_real(name, place, kwp, folder):
    (folder / "site.toml").write_text(
        '[site]\nname = "roof"\nlatitude = {}\nlongitude = {}\ntimezone = "{}"\n'.format(*place)
        + f"[[array]]\nkwp = {kwp}\n"
    )
    export = shared_path(f"data/exports/{name}")
    return main(["import", str(folder / "site.toml"), str(export), "--out", str(folder / "p.csv")])


@pytest.mark.parametrize(
    ("name", "place", "kwp", "day", "kwh"),
    [
        ("sma_sunny_explorer_day.csv", (-37.8, 145, "Australia/Melbourne"), 4, "2022-05-31", 4.592),
        ("sma_webui_5min.csv", NETHERLANDS, 9, "2025-07-01", 53.304),
        ("enphase_hourly.csv", NETHERLANDS, 3, "2024-06-01", 3.017),
        ("solaredge_api_hourly.json", NETHERLANDS, 6, "2024-10-27", 14.308),
        ("grafana_counter.csv", NETHERLANDS, 9, "2026-03-05", 40),
        ("solaredge_like_15min_nl.csv", NETHERLANDS, 6, "2019-06-01", 41.2),
        ("home_assistant_goodwe.csv", CAPE, 80, "2025-11-10", 303.188),
        ("home_assistant_fronius.csv", CAPE, 80, "2025-01-10", 368.041),
    ],
)
def test_a_real_export_gives_its_known_day(name, place, kwp, day, kwh, tmp_path, capsys):
    assert import_real(name, place, kwp, tmp_path) == 0
    assert f"{day} {kwh:10.3f} kWh" in capsys.readouterr().out


def test_files_in_the_layouts_of_real_ones_give_their_day_at_its_time(tmp_path):
    folder = shared_path("data/exports/made_up")
    for name, right in json.loads((folder / "expected.json").read_text()).items():
        kwp = right["site"].pop("kwp")
        site = Site("roof", **right["site"], arrays=(Array(kwp),), altitude_m=0)
        readings, (account,) = read(tmp_path, {name: (folder / name).read_bytes()}, site)
        midnight_s, centre_s = (
            datetime.fromisoformat(f"{right['day']} {at}")
            .replace(tzinfo=ZoneInfo(site.timezone))
            .timestamp()
            for at in ("00:00", right["centre_local"])
        )
        day = readings.between(midnight_s, midnight_s + DAY_S)
        assert day.power_w.sum() * day.step_s / 3.6e6 == pytest.approx(right["kwh"], rel=0.001), (
            name
        )
        middle_s = np.average(day.time_s + day.step_s / 2, weights=day.power_w)
        assert middle_s == pytest.approx(centre_s, abs=360) and not account.doubts, account


@pytest.mark.parametrize("name", ["solaredge_daily_de.csv", "solarman_daily.xlsx"])
def test_real_daily_totals_are_refused_with_advice(name, tmp_path, capsys):
    assert import_real(name, NETHERLANDS, 9, tmp_path) == 2
    assert "daily totals, which is too coarse" in capsys.readouterr().err
    assert not (tmp_path / "p.csv").exists()
