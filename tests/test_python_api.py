import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import edgepv
from tests.support.bundles import make_bundle
from tests.support.roofs import SITE, simulated_roof
from tests.support.updates import SITE_TOML

PAGE = (Path(__file__).parents[1] / "docs" / "reference/python.md").read_text()
HOUR, SLOT = timedelta(hours=1), timedelta(minutes=5)
NOW = datetime(2026, 5, 9, 10, tzinfo=UTC)


def moment(time_s):
    return datetime.fromtimestamp(int(time_s), UTC)


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(10)


def fed(roof, **options):
    """With all of the roof's days, the future too, and the last first."""
    forecaster = edgepv.SolarForecaster(SITE, **options)
    for day in reversed(range(10)):
        power_w = roof.readings.power_w[roof.during([day])].tolist()
        forecaster.add_readings(moment(roof.at(day)), SLOT, power_w)
    for run in reversed(roof.runs):
        forecaster.add_weather(run.source, *[moment(run.issue_s)] * 2, HOUR, **run.fields)
    return forecaster


def test_the_manual_s_example_runs(tmp_path, monkeypatch, capsys):
    (tmp_path / "site.toml").write_text(SITE_TOML.format(name="roof"))
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert re.fullmatch(r"(\d\d:00 \d{4} W, likely \d+ to \d+\n){3}[\d.]+ kWh to come\n", printed)


def test_the_manual_lists_the_public_names():
    assert set(re.findall(r"^\| `([A-Za-z]\w+)", PAGE, re.MULTILINE)) == set(edgepv.__all__)
    methods = {name for name in vars(edgepv.SolarForecaster) if not name.startswith("_")}
    assert set(re.findall(r"^\| `\.(\w+)", PAGE, re.MULTILINE)) == methods


def test_importing_the_package_loads_no_library():
    code = "import edgepv, sys; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_any_order_gives_the_gateway_s_forecast(roof):
    forecaster = fed(roof)
    forecaster.forecast(NOW - 50 * HOUR)
    slots, theirs = forecaster.forecast(NOW), roof.forecast(8, 10)
    assert slots[0].start == NOW
    assert [slot.power_w for slot in slots] == theirs.power_w(900).tolist()
    energy = forecaster.energy(NOW, moment(roof.at(9)), moment(roof.at(10)))
    assert energy == theirs.energy(roof.at(9), roof.at(10))


def test_it_resumes_from_what_it_saved(roof):
    forecaster = fed(roof)
    slots = forecaster.forecast(NOW)
    assert edgepv.SolarForecaster(SITE, state=forecaster.save()).forecast(NOW) == slots


def test_a_bundle_has_its_say(roof, tmp_path):
    (tmp_path / "roof.bundle").write_bytes(make_bundle(SITE, 0.1))
    first_day = moment(roof.at(0)), moment(roof.at(0)), moment(roof.at(1))
    alone = fed(roof).energy(*first_day)
    assert fed(roof, model=tmp_path / "roof.bundle").energy(*first_day).kwh > alone.kwh + 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f: f.forecast(NOW.replace(tzinfo=None)), "time zone"),
        (lambda f: f.forecast(NOW, step=timedelta(minutes=7)), "multiple of 5 minutes"),
        (lambda f: f.forecast(NOW, horizon=72), "horizon must be a timedelta"),
        (lambda f: f.forecast(NOW, horizon=1000 * HOUR), "16 days ahead"),
        (lambda f: (f.forecast(NOW), f.forecast(NOW - HOUR)), "now is before"),
        (lambda f: f.add_readings(NOW + timedelta(minutes=1), SLOT, [1]), "start must lie"),
        (lambda f: f.add_readings(NOW, SLOT, ["unavailable"]), "sequence of numbers"),
        (lambda f: f.add_weather("s", NOW, NOW, HOUR, ghi=[1]), "ghi is no weather field"),
        (lambda f: f.add_weather("s", NOW, NOW, HOUR, temp_c=[1], ghi_w_m2=[]), "same length"),
    ],
)
def test_a_wrong_call_names_its_cause(call, cause):
    with pytest.raises(edgepv.InputError, match=cause):
        call(edgepv.SolarForecaster(SITE))
