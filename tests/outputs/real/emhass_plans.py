"""Whole optimisations in the real EMHASS, on what the real daemon serves."""

import json
import os
import socket
import subprocess
from contextlib import suppress

import pandas as pd
import pytest
import requests

from edgepv.core.times import DAY_S, format_time
from tests.outputs.test_ems_forms import retained
from tests.support.broker import Broker, wait_until
from tests.support.clock import NOW_S
from tests.support.daemon import SITE, Gateway, config_text
from tests.support.manual import blocks, page
from tests.support.snapshots import snapshot_at

URL = "http://127.0.0.1:5000"
WAIT_S = 300
LOAD_W = 400
# At this site the fixed clock starts at about noon, so a plan that is cut short ends in sunshine.
ZONE = "Etc/GMT-1"
NOON_SITE = (
    SITE.replace("52.0", "30.0").replace("= 5.0", "= 15.0").replace("Europe/Amsterdam", ZONE)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """EMHASS's, while it runs."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "use run_isolated"
    folder = tmp_path_factory.mktemp("emhass")
    secrets = {
        "server_ip": "127.0.0.1", "hass_url": "http://127.0.0.1:8123/", "long_lived_token": "empty",
        "time_zone": ZONE, "Latitude": 30, "Longitude": 15, "Altitude": 0,
    }  # fmt: skip
    (folder / "secrets.yaml").write_text(json.dumps(secrets))
    # By default it asks Home Assistant for a load that the call does not give.
    config = {"load_forecast_method": "csv", "number_of_deferrable_loads": 0}
    (folder / "config.json").write_text(json.dumps(config))
    paths = {"DATA": ".", "CONFIG": "config.json", "OPTIONS": "none", "SECRETS": "secrets.yaml"}
    environment = {f"{name}_PATH": str(folder / path) for name, path in paths.items()}
    command = [f"{os.environ['EDGEPV_EMHASS']}/bin/python", "-m", "emhass.web_server"]
    with subprocess.Popen(command, env=os.environ | environment, cwd=folder) as emhass:

        def listens():
            assert emhass.poll() is None
            with suppress(requests.ConnectionError):
                return requests.get(URL, timeout=WAIT_S).ok

        try:
            wait_until(listens, "EMHASS", WAIT_S)
            yield folder
        finally:
            emhass.kill()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Broker() as broker:
        text = config_text(broker, more='[[output]]\nformat = "emhass"\n[http]', site=NOON_SITE)
        with Gateway(tmp_path_factory.mktemp("roof"), broker, text, NOW_S) as daemon:
            daemon.start()
            yield daemon


def planned_w(folder):
    plan = pd.read_csv(folder / "opt_res_latest.csv", index_col="timestamp")
    (folder / "opt_res_latest.csv").unlink()
    assert set(plan.optim_status) == {"Optimal"}
    return plan.P_PV.set_axis(pd.to_datetime(plan.index, utc=True))


def plan(folder, payload, minutes, days, **more):
    more |= {"optimization_time_step": minutes, "delta_forecast_daily": days}
    more["load_power_forecast"] = [LOAD_W] * (days * 24 * 60 // minutes)
    reply = requests.post(f"{URL}/action/dayahead-optim", json=payload | more, timeout=WAIT_S)
    assert reply.ok, reply.text
    return planned_w(folder)


def assert_plans_on(planned, daemon, key, minutes):
    slots = pd.DataFrame(daemon.latest("forecast")["slots"])
    power_w = slots[key].clip(upper=slots.power_w).set_axis(pd.to_datetime(slots.start))
    expected = power_w.resample(f"{minutes}min").mean().ffill()
    both = planned.index.intersection(expected.index)
    assert len(both) * minutes >= 24 * 60 and expected[both].max() > 100
    assert planned[both].to_numpy() == pytest.approx(expected[both].to_numpy(), abs=1)


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_it_plans_on_the_daemons_watts_at_any_step(folder, daemon, minutes):
    planned = plan(folder, daemon.ems.on("edgepv/roof/emhass")[-1].json, minutes, days=1)
    assert_plans_on(planned, daemon, "power_w", minutes)


def test_it_plans_on_the_p10_when_told_to(folder, daemon):
    payload = daemon.ems.on("edgepv/roof/emhass")[-1].json
    planned = plan(folder, payload, 30, days=1, weather_forecast_pv_quantile_bias=1)
    assert_plans_on(planned, daemon, "p10_w", 30)


def test_the_manuals_command_starts_an_optimisation(folder, daemon):
    (command,) = blocks(page("owner/ems/emhass.md"), "sh")
    midnight = pd.Timestamp(NOW_S, unit="s", tz=ZONE).normalize()
    starts = pd.date_range(midnight, periods=3 * 48, freq="30min")
    pd.Series(LOAD_W, starts).to_csv(folder / "data_load_forecast.csv", header=False)
    subprocess.run(["sh", "-c", command], cwd=folder, check=True)
    assert_plans_on(planned_w(folder), daemon, "power_w", 30)


@pytest.mark.parametrize(("age_days", "days"), [(0, 4), (0, 7), (3, 4), (8, 1)])
def test_no_night_has_sun_however_long_the_plan_or_old_the_payload(folder, age_days, days):
    snapshot = snapshot_at(format_time(NOW_S - age_days * DAY_S), NOON_SITE)
    planned = plan(folder, json.loads(retained(snapshot)["edgepv/roof/emhass"]), 60, days)
    hour = planned.index.tz_convert(ZONE).hour
    assert len(planned) == 24 * days and planned[(hour < 4) | (hour > 20)].max() == 0
    assert (planned.max() > 1000) == (age_days < 8)
    assert age_days or planned.iloc[4 * 24 - 3 : 4 * 24].max() > 1000, "it ends early"
