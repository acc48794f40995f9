"""Exports of many makes, simulated and real, need no flag."""

import numpy as np
import pytest

from edgepv.cli import main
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
    assert f"{day} {kwh:10.3f} kWh\n" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["solaredge_daily_de.csv", "solarman_daily.xlsx"])
def test_real_daily_totals_are_refused_with_advice(name, tmp_path, capsys):
    assert import_real(name, NETHERLANDS, 9, tmp_path) == 2
    assert "daily totals, which is too coarse" in capsys.readouterr().err
    assert not (tmp_path / "p.csv").exists()
