"""The learned state: resumed exactly, constant in size, and refused when it does not fit."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen
from edgepv.core.series import WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed, replay
from edgepv.forecaster.state import OtherSiteError
from tests.support.releases import RELEASES, copy_of
from tests.support.roofs import SITE, rmse, simulated_roof, sun_of, with_array


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(26, with_array(5, 40, 120))


@pytest.fixture(scope="module")
def saved(roof):
    return roof.gateway(20, 9.5, site=SITE).save()


def resumed(state, site=SITE):
    return Forecaster(site, sun_of(site), state=state)


def columns(forecast):
    slots = forecast.slots(SLOT_S)
    return np.array([slots.power_w, slots.p10_w, slots.p90_w, slots.clear_sky_w])


def members(state):
    with zipfile.ZipFile(io.BytesIO(state)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_a_restart_changes_nothing(roof, saved):
    gateway, now_s = resumed(saved), roof.at(25, 12)
    feed(gateway, roof.readings.between(gateway.clock_s, np.inf), roof.runs[21:], now_s)
    unbroken = roof.gateway(25, 12, site=SITE)
    assert np.array_equal(columns(gateway.forecast(now_s)), columns(unbroken.forecast(now_s)))
    assert gateway.report() == unbroken.report()


def test_how_often_it_is_asked_changes_nothing(roof):
    busy, now_s = roof.gateway(0), roof.at(4, 12)
    for time_s in replay(busy, roof.readings, roof.runs[1:], range(roof.at(0), now_s + 1, 2700)):
        forecast = busy.forecast(time_s)
    assert np.array_equal(columns(forecast), columns(roof.forecast(4, 12)))


def test_the_state_does_not_grow(roof, saved):
    early = members(roof.gateway(2, site=SITE).save())
    sizes = [
        {n: len(d) for n, d in m.items() if n != "header.json"} for m in (early, members(saved))
    ]
    assert sizes[0] == sizes[1]


def test_a_site_may_be_renamed_but_not_rebuilt(saved):
    assert resumed(saved, replace(SITE, name="barn")).report().days_learned == 20
    with pytest.raises(OtherSiteError):
        resumed(saved, with_array(6, 30, 180))


def test_a_damaged_state_is_refused(saved):
    garbled = bytearray(saved)
    garbled[len(saved) // 3] ^= 0xFF
    for data in (b"", saved[: len(saved) // 2], bytes(len(saved)), bytes(garbled)):
        with pytest.raises(InputError, match="damaged"):
            resumed(data)


def test_a_state_of_a_later_format_is_refused(saved):
    header = json.loads(members(saved)["header.json"]) | {"format": 99}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
    with pytest.raises(InputError, match="unknown format 99"):
        resumed(buffer.getvalue())


def test_the_report_compares_with_yesterday_s_power(roof):
    report = roof.gateway(25).report()
    assert report.accuracy.days == 24
    assert report.accuracy.skill_pct > 40
    assert report.days[-1].measured_kwh == pytest.approx(roof.hourly_w(24).sum() / 1000)
    # It is scored on weather that was half a day old or more.
    assert report.days[-1].forecast_kwh == pytest.approx(roof.expected_w(24).sum() / 1000, rel=0.05)


def test_a_source_added_to_the_first_release_s_state_starts_from_its_others(tmp_path):
    folder, facts = copy_of(RELEASES[0], tmp_path)
    site, now_s = load_config(folder / "site.toml").site, facts["now_s"]
    stored = (folder / "state" / "learner.state").read_bytes()
    tomorrow_s = (now_s // DAY_S + 1) * DAY_S + HOUR_S * np.arange(48)
    ghi = 0.8 * coarsen(sun_of(site)(int(tomorrow_s[0]), int(tomorrow_s[-1]) + HOUR_S).ghi_clear)

    def power_w(state, source):
        # A week on, all that is left of the old sources is what was learned of them.
        gateway, week_s = resumed(state, site), 7 * DAY_S
        run = WeatherRun(source, now_s + week_s, tomorrow_s + week_s, HOUR_S, {"ghi_w_m2": ghi})
        gateway.add_weather(run)
        return gateway.forecast(run.issue_s).power_w(HOUR_S)[:48]

    known_w = (power_w(stored, "met-norway") + power_w(stored, "open-meteo")) / 2
    assert rmse(power_w(stored, "new"), known_w) < 0.4 * rmse(power_w(None, "new"), known_w)
