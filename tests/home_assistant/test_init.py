import io
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.config import load_config
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.daemon.past.past_readings import read_past
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w
from tests.support.clock import NOW_S
from tests.support.home_assistant_server import TOKEN

pytestmark = pytest.mark.usefixtures("fixed_clock")

ROOF = Site("roof", 52, 5, "Europe/Amsterdam", (Array(6.4),))
END_S = floor_to(NOW_S, HOUR_S)
HOURS_S = np.arange(END_S - 100 * DAY_S, END_S, HOUR_S)
SOLAR = {"type": "solar", "stat_energy_from": "sensor.pv"}
GRID = {"type": "grid", "stat_energy_from": "sensor.import", "stat_energy_to": "sensor.export"}
BATTERY = {"type": "battery", "stat_rate": "sensor.battery", "stat_soc": "sensor.soc"}


@pytest.fixture(scope="module")
def power_w():
    """Simulated: every third day is dull."""
    clear_w = clear_sky_w(ROOF, compute_sun(ROOF, HOURS_S[0], END_S)).reshape(-1, 12).mean(axis=1)
    return clear_w * np.where(HOURS_S // DAY_S % 3, 1, 0.2)


@pytest.fixture
def init(hass, tmp_path, monkeypatch, capsys, power_w):
    hass.sources = [SOLAR]
    hass.keep("sensor.pv", "kWh", HOURS_S, power_w / 1000)

    def run(*flags, typed=f"{TOKEN}\n\n", status=0, url=hass.url):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        found = main(["init", str(tmp_path), "--force", "--home-assistant", url, *flags])
        run.said = "".join(capsys.readouterr())
        assert found == status and TOKEN not in run.said, run.said
        return load_config(tmp_path / "site.toml") if status == 0 else None

    return run


def meters(config):
    return [(m.entity, m.measures, m.invert, m.export_limit_kw) for m in config.meters]


def test_a_token_and_enter_are_enough(init, hass, tmp_path):
    hass.home["elevation"] = 40
    config = init()
    site = config.site
    assert (site.latitude, site.longitude, site.timezone) == (52, 5, "Europe/Amsterdam")
    assert site.altitude_m == 40 and site.capacity_w == pytest.approx(6400, rel=0.03)
    assert meters(config) == [("sensor.pv", "pv", None, None)] and not config.needs_broker
    secret = tmp_path / "credentials/home-assistant"
    assert secret.read_text() == TOKEN + "\n" and secret.stat().st_mode & 0o777 == 0o600
    assert TOKEN not in (tmp_path / "site.toml").read_text()
    assert init(typed=f"{TOKEN}\n7,2\n").site.capacity_w == 7200


def test_as_an_add_on_runs_it(init, hass, tmp_path, monkeypatch):
    monkeypatch.setenv("SUPERVISOR_TOKEN", TOKEN)
    flags = "--yes", "--token-env", "SUPERVISOR_TOKEN", "--http", "0.0.0.0:8765"
    config = init(*flags, typed="", url=f"ws://127.0.0.1:{hass.port}/core/websocket")
    assert set(hass.paths) == {"/core/websocket"} and config.http.host == "0.0.0.0"
    assert config.home_assistant.token_env and not (tmp_path / "credentials").exists()
    hass.statistics.clear()
    init(*flags, status=2)
    assert "give --kwp" in init.said


def test_a_bad_token_writes_nothing(init, tmp_path):
    init(typed="wrong\n", status=2)
    assert "refuses the token" in init.said and not list(tmp_path.iterdir())


def test_the_service_s_config_is_started_by_systemd(init, tmp_path, monkeypatch):
    init()
    assert "Next: edgepv run" in init.said
    monkeypatch.setattr("edgepv.commands.state_flag._SERVICE_CONFIG", tmp_path.resolve())
    init()
    assert "Next: sudo systemctl start edgepv" in init.said


def test_without_energy_settings_it_asks_for_the_sensor(init, hass, power_w):
    hass.sources = None
    hass.keep("sensor.inverter_power", "W", HOURS_S, power_w)
    for forecast in ("edgepv_roof_power", "solcast_pv_forecast_power_now", "power_production_now"):
        hass.keep(f"sensor.{forecast}", "W", [], [])
    config = init(typed=f"{TOKEN}\nsensor.inverter_power\n\n")
    assert "These sensors may be the panels': sensor.inverter_power." in init.said
    assert config.meters[0].entity == "sensor.inverter_power"
    init("--yes", status=2)
    assert "--entity" in init.said


def test_a_replaced_inverter_is_left_out(init, hass, power_w):
    hass.sources = [SOLAR, {"type": "solar", "stat_energy_from": "sensor.old"}]
    hass.keep("sensor.old", "Wh", HOURS_S[:500], power_w[:500])
    assert len(init().meters) == 1 and "sensor.old is left out" in init.said


@pytest.mark.parametrize("feeds_in", [False, True])
def test_the_grid_and_battery_are_read_where_the_export_is_limited(
    init, hass, tmp_path, power_w, feeds_in
):
    hass.sources = [BATTERY, GRID, SOLAR]
    hass.keep("sensor.import", "Wh", HOURS_S, np.maximum(500 - power_w, 0))
    hass.keep("sensor.export", "Wh", HOURS_S, np.maximum(power_w - 500, 0) * feeds_in)
    config = init()
    if feeds_in:
        assert len(config.meters) == 1
        path = tmp_path / "site.toml"
        before, _, remarks = path.read_text().partition("throttled:")
        path.write_text(before + re.sub(r"(?m)^# ?", "", remarks))
        config = load_config(path)
    assert meters(config)[1:] == [
        ("sensor.import", "grid", None, 0),
        ("sensor.export", "grid", True, None),
        ("sensor.soc", "soc", None, None),
        ("sensor.battery", "battery", None, None),
    ]
    assert init("--export-limit-kw", "3").meters[1].export_limit_kw == 3


def test_a_meter_of_import_alone_shows_no_limit(init, hass, power_w):
    flows = {"flow_from": [{"stat_energy_from": "sensor.import"}], "flow_to": []}
    hass.sources = [SOLAR, {"type": "grid", **flows}]  # as older releases have it
    hass.keep("sensor.import", "Wh", HOURS_S, np.maximum(500 - power_w, 0))
    assert len(init().meters) == 1
    assert meters(init("--export-limit-kw", "0"))[1:] == [("sensor.import", "grid", None, 0)]


@pytest.mark.parametrize(("domain", "used"), [("solcast_solar", True), ("edgepv", False)])
def test_other_forecasts_become_a_source(init, hass, domain, used):
    hass.sources = [SOLAR | {"config_entry_solar_forecast": ["entry"]}]
    hass.entries = [{"entry_id": "entry", "domain": domain}]
    assert [each.provider for each in init().weather] == ["open-meteo", *["home-assistant"] * used]


@pytest.fixture
def garage(init, hass, power_w):
    """A second inverter of half the size, from the 61st day on. Gives that day."""
    hass.sources = [SOLAR, {"type": "solar", "stat_energy_from": "sensor.garage"}]
    hass.keep("sensor.garage", "Wh", HOURS_S[60 * 24 :], power_w[60 * 24 :] / 2)
    lit_s = HOURS_S[60 * 24 :][power_w[60 * 24 :] > 0]
    return datetime.fromtimestamp(lit_s[0], ZoneInfo(ROOF.timezone)).date()


def test_a_later_inverter_gets_an_array_with_its_date_and_the_past_is_kept(init, garage):
    config = init()
    first, later = config.site.arrays
    assert (first.name, first.since, later.name) == ("pv", None, "garage")
    assert 0 <= (later.since - garage).days <= 1  # a counter's first rise is of no use
    assert (first.kwp, later.kwp) == pytest.approx((6.4, 3.2), rel=0.04)
    assert read_past(config, 0, END_S, print).time_s[0] < HOURS_S[0] + DAY_S

    given = init("--kwp", "9", "--tilt", "20").site.arrays
    assert [(each.kwp, each.tilt) for each in given] == [
        (pytest.approx(kwp, rel=0.02), 20) for kwp in (6, 3)
    ]
    init("--kwp=4", "--kwp=5", "--azimuth=E", "--azimuth=W")
    assert "a `since`" in init.said


@pytest.mark.parametrize(("answer", "models"), [("", []), ("yes", [("solcast_solar",)])])
def test_a_site_of_one_inverter_of_two_asks_before_it_takes_another_forecast(
    init, hass, garage, answer, models
):
    hass.sources[0] = SOLAR | {"config_entry_solar_forecast": ["entry"]}
    hass.entries = [{"entry_id": "entry", "domain": "solcast_solar"}]
    config = init("--entity", "sensor.pv", typed=f"{TOKEN}\n\n{answer}\n")
    assert [each.models for each in config.weather[1:]] == models
    assert "leaves out sensor.garage" in init.said
    assert len(init("--entity", "sensor.pv", "--yes").weather) == 1
    assert len(init("--yes").weather) == 2
