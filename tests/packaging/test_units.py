"""The systemd units, as systemd's own tools judge them."""

import shutil
import subprocess
from pathlib import Path

import pytest

from edgepv.commands.state_flag import state_dir
from edgepv.daemon.connections import nudge
from tests.support.installing import CHECKOUT, needs, run

UNITS = CHECKOUT / "systemd"
SERVICES = ["edgepv.service", "edgepv-update.service"]

pytestmark = needs("systemd-analyze")


def complaints(folder, addition=""):
    """Of the units, with a stand-in for the programs, which need not be installed."""
    paths = []
    for unit in (*SERVICES, "edgepv-update.timer", "edgepv-update.path"):
        text = (UNITS / unit).read_text().replace("[Service]\n", f"[Service]\n{addition}")
        for program in ("/usr/bin/edgepv ", "/usr/bin/edgepv-ota "):
            text = text.replace(program, f"{shutil.which('true')} ")
        paths.append(folder / unit)
        paths[-1].write_text(text)
    # Without this option, a misspelt key passes.
    command = ["systemd-analyze", "verify", "--recursive-errors=no", *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_verify_is_clean_and_would_see_a_slip(tmp_path):
    assert complaints(tmp_path) == (0, "")
    assert "WatchdogSecs" in complaints(tmp_path, "WatchdogSecs=1\n")[1]


@pytest.mark.parametrize("unit", SERVICES)
def test_the_exposure_is_at_most_two(unit):
    table = run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNITS / unit)
    assert "Overall exposure level" in table


def test_both_services_have_the_same_sandbox():
    daemon, updater = ((UNITS / unit).read_text().partition("\nUser=")[2] for unit in SERVICES)
    assert updater
    assert daemon.startswith(updater)


@pytest.mark.parametrize("unit", SERVICES)
def test_a_child_that_is_killed_for_memory_does_not_stop_the_service(unit):
    assert "\nOOMPolicy=continue\n" in (UNITS / unit).read_text()


def test_the_units_and_the_commands_mean_the_same_files(monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    config = Path("/etc/edgepv/site.toml")
    state = state_dir(config, None)
    for unit in SERVICES:
        assert f" {config} --state {state}\n" in (UNITS / unit).read_text()
    assert f"PathChanged={state / nudge.FILE_NAME}\n" in (UNITS / "edgepv-update.path").read_text()
