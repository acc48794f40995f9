"""`edgepv export`, `status` and `demo`."""

import re
import subprocess
import sys
from urllib.request import urlopen

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S
from edgepv.history.folder import read_folder
from edgepv.history.store import Store, read_history
from tests.support.clock import NOW_S
from tests.support.daemon import START_S


def command(gateway, name, *more):
    return main([name, str(gateway.config), "--state", str(gateway.state), *map(str, more)])


def test_export_beside_the_daemon_writes_a_site_folder(make_gateway, tmp_path, capsys):
    gateway = make_gateway(history_days=2)
    gateway.start()
    gateway.produce(712.5, slots=2)
    for _ in range(2):
        assert command(gateway, "export", "--out", tmp_path / "out") == 0
    assert "578 readings from 2026-05-30 to 2026-06-01, and 3 weather" in capsys.readouterr().out
    folder, (readings, runs) = read_folder(tmp_path / "out"), read_history(gateway.state)
    assert folder.site == gateway.site
    np.testing.assert_array_equal(folder.readings.time_s, readings.time_s)
    np.testing.assert_array_equal(folder.readings.power_w, readings.power_w)
    for exported, stored in zip(folder.runs, runs, strict=True):
        assert (exported.source, exported.issue_s) == (stored.source, stored.issue_s)
        np.testing.assert_equal(dict(exported.fields), dict(stored.fields))

    gateway.config.write_text(gateway.config.read_text().replace('"roof"', '"barn"'))
    assert command(gateway, "export", "--out", tmp_path / "out") == 2
    assert "holds the site 'roof'" in capsys.readouterr().err


def test_a_later_export_keeps_what_the_gateway_has_pruned(make_gateway, tmp_path):
    gateway, out = make_gateway(history_days=10), tmp_path / "out"
    assert command(gateway, "export", "--out", out) == 0
    before = read_folder(out)
    with Store(gateway.state, write=True) as store:
        store.prune(7)
        store.record([Readings(START_S + SLOT_S * np.arange(-1, 1), SLOT_S, np.array([1.0, 2.0]))])
    assert command(gateway, "export", "--out", out) == 0
    after = read_folder(out)
    assert after.readings.power_w.tolist() == [*before.readings.power_w[:-1], 1, 2]
    assert len(after.runs) == len(before.runs) == 10


def test_export_and_status_say_when_there_is_nothing(make_gateway, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("edgepv.cli.status._RETAINED_WAIT_S", 0.1)
    gateway = make_gateway(sun=False)
    assert command(gateway, "export", "--out", tmp_path / "out") == 2
    assert command(gateway, "status") == 2
    assert capsys.readouterr().err.count("--state") == 2
    assert not gateway.state.exists() and not (tmp_path / "out").exists()


@pytest.mark.usefixtures("fixed_clock")
def test_status_of_a_daemon_that_runs_and_then_does_not(make_gateway, capsys, monkeypatch):
    monkeypatch.setattr("edgepv.cli.status._RETAINED_WAIT_S", 60)
    gateway = make_gateway(now_s=NOW_S - 4 * SLOT_S)
    gateway.start()
    gateway.produce(0, slots=2)
    assert command(gateway, "status") == 0
    shown = capsys.readouterr().out
    assert re.search(r"daemon +running", shown) and "open-meteo" in shown
    assert all(f"{day['kwh']:.1f} kWh" in shown for day in gateway.latest("summary")["days"])

    assert gateway.stop() == 0
    assert command(gateway, "status") == 0
    shown = capsys.readouterr().out
    assert "not running" in shown and re.search(r"last reading 1\d min ago", shown)

    twice = '\n[[meter]]\ntopic = "twice"\n' * 2
    gateway.config.write_text(gateway.config.read_text() + twice)
    assert command(gateway, "status") == 0
    assert "[config_meter]" in capsys.readouterr().out


@pytest.mark.slow
def test_the_demo_shows_a_day_serves_its_page_and_ends_by_itself():
    pytest.importorskip("amqtt")
    command = [sys.executable, "-m", "edgepv", "demo", "--duration", "1s"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as demo:
        lines = []
        for line in demo.stdout:
            lines.append(line)
            if line.startswith("Status page:"):
                with urlopen(line.split()[-1], timeout=60) as page:
                    assert b"simulated-roof" in page.read()
        assert (demo.stderr.read(), demo.wait()) == ("", 0)
    shown = "".join(lines)
    assert "SIMULATED" in shown and "Status page: http://127.0.0.1:" in shown
    assert "WARNING: the roof has made" in shown and re.search("Underperformance +Shade", shown)
    assert len(re.findall(r"^  \d\d:00 ", shown, re.MULTILINE)) == 16
    found = r"dawn: ([\d.]+).*Measured: ([\d.]+).*\n.*made ([\d.]+) .* and ([\d.]+) in the sim"
    forecast, measured, estimated, possible = map(float, re.search(found, shown).groups())
    assert forecast == pytest.approx(possible, rel=0.25)
    assert estimated - measured == pytest.approx(possible - measured, rel=0.35)
    assert measured < 0.9 * possible and "simulated-rival" in shown
