"""The add-on's start beside the real Home Assistant and a stand-in Supervisor.

With EDGEPV_BUILDAH_CONTAINER it starts in the built image, and the plain container is run too.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import requests
import yaml

from edgepv.config import load_config
from tests.support.broker import wait_until
from tests.support.home_assistant import ROOT, URL, HomeAssistant
from tests.support.manual import blocks, page

HERE = Path(__file__).parent
MANIFEST = yaml.safe_load((ROOT / "config.yaml").read_text())
IMAGE = os.environ.get("EDGEPV_BUILDAH_CONTAINER")
TOKEN = "the-addons-token"
UID = 10001
WAIT_S = 300
# Outside the image: the same names and the same start, as a user who is not root.
ON_THE_HOST = f"""
export PYTHONPATH="{ROOT}/firmware_tools:$PYTHONPATH"
mount --bind hosts /etc/hosts && mount --bind resolv.conf /etc/resolv.conf && hostname localhost &&
exec unshare --map-user=1000 "$0" -c '
from pathlib import Path
from edgepv_container.addon import start
start(Path("data").absolute(), Path("config/site.toml").absolute())'
"""


@pytest.fixture(scope="module")
def hass(tmp_path_factory):
    integrations = [ROOT / "custom_components/edgepv", HERE / "announcer"]
    with HomeAssistant(tmp_path_factory.mktemp("hass"), integrations, "announcer:") as hass:
        hass.set_state("sensor.pv_power", 0, "W")
        hass.set_state("sensor.pv_energy", 100, "kWh")
        solar = {"stat_energy_from": "sensor.pv_energy", "stat_rate": "sensor.pv_power"}
        hass.call("energy/save_prefs", energy_sources=[{"type": "solar", **solar}])
        yield hass


@pytest.fixture
def folder(tmp_path):
    """What is mounted. No name leads anywhere but to loopback."""
    (tmp_path / "data").mkdir()
    (tmp_path / "config").mkdir()
    (tmp_path / "hosts").write_text("127.0.0.1 localhost supervisor\n")
    (tmp_path / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    return tmp_path


@contextmanager
def supervisor(hass):
    command = [f"{os.environ['EDGEPV_HASS']}/bin/python", HERE / "supervisor.py"]
    with subprocess.Popen([*command, TOKEN, hass.token, json.dumps(MANIFEST)]) as process:
        try:
            wait_until(lambda: get("http://127.0.0.1/") is not None, "the stand-in")
            yield
        finally:
            process.kill()


def get(url):
    with suppress(requests.ConnectionError):
        return requests.get(url, timeout=WAIT_S)
    return None


def image_config():
    shown = subprocess.check_output(["buildah", "inspect", "--type", "container", IMAGE])
    return json.loads(shown)["Docker"]["config"]


def in_image(folder, command, *options):
    mounts = [f"--volume={folder / name}:/{name}" for name in ("data", "config")]
    return ["buildah", "run", "--hostname=localhost", *mounts, *options, IMAGE, "--", *command]


def is_healthy(folder, *options):
    command = image_config()["Healthcheck"]["Test"][1:]
    return subprocess.call(in_image(folder, command, *options)) == 0


@contextmanager
def running(command, folder, **environment):
    with (
        (folder / "log").open("w") as log,
        psutil.Popen(
            command, cwd=folder, env=os.environ | environment, stdin=subprocess.DEVNULL,
            stdout=log, stderr=log,
        ) as process,
    ):  # fmt: skip
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    each.kill()
            print((folder / "log").read_text())


AS_ADDON = ("--user=0", f"--env=SUPERVISOR_TOKEN={TOKEN}")


def addon(folder, **options):
    assert set(options) <= set(MANIFEST["schema"])
    (folder / "data/options.json").write_text(json.dumps(options))
    (folder / "data/options.json").chmod(0o600)
    if IMAGE:
        return running(in_image(folder, image_config()["Entrypoint"], *AS_ADDON), folder)
    command = ["unshare", "--mount", "--uts", "sh", "-c", ON_THE_HOST, sys.executable]
    return running(command, folder, SUPERVISOR_TOKEN=TOKEN)


def summary_of(process):
    def served():
        assert process.poll() is None
        reply = get("http://127.0.0.1:8765/summary")
        return reply and reply.json()

    return wait_until(served, "a forecast", WAIT_S)


def stop(process):
    """As the engine does. It must be the daemon that gets the signal, and not as root."""
    everyone = (process, *process.children(recursive=True))
    daemon = next(each for each in everyone if each.cmdline()[2:5] == ["-m", "edgepv", "run"])
    if IMAGE:
        assert set(daemon.uids()) == set(daemon.gids()) == {UID}
    daemon.terminate()
    assert process.wait(WAIT_S) == 0


def test_the_addon_goes_from_a_kwp_to_the_energy_dashboard(hass, folder):
    site_toml = folder / "config/site.toml"
    with addon(folder, kwp=6.4, tilt=35.0) as process:
        # After a boot, the add-on may be there first.
        wait_until(lambda: "supervisor" in (folder / "log").read_text(), "a first try", WAIT_S)
        with supervisor(hass):
            summary = summary_of(process)
            site = load_config(site_toml).site
            assert (site.latitude, site.capacity_w, site.arrays[0].tilt) == (52, 6400, 35)

            (flow,) = hass.call("config_entries/flow/progress")
            entry = hass.rest(f"config/config_entries/flow/{flow['flow_id']}", {})["result"]
            state = hass.rest("states/sensor.edgepv_roof_tomorrow")["state"]
            assert float(state) == pytest.approx(summary["tomorrow_kwh"], abs=0.01)
            assert entry["source"] == "hassio" and summary["tomorrow_kwh"] > 1

            shown = get("http://127.0.0.1/ingress/abc/")
            assert "<h1>roof</h1>" in shown.text
            # It is shown in a frame, below a path that it does not know.
            assert not re.search("frame-ancestors|X-Frame-Options", str(shown.headers))
            assert not re.search(r"""(href|src|action)=["']?/|url[(=]/""", shown.text)

            codes = {w["code"] for w in get("http://127.0.0.1:8765/health").json()["warnings"]}
            assert not [code for code in codes if code.startswith(("broker", "home_assistant"))]
            assert not IMAGE or is_healthy(folder, *AS_ADDON)
            stop(process)
    assert (folder / "data/state/history.db").exists()
    for path in folder.rglob("*"):
        assert path.is_dir() or TOKEN.encode() not in path.read_bytes(), path

    edited = site_toml.read_text().replace("6.4", "7.5") + "\n[forecast]\ndays = 5  # mine\n"
    site_toml.write_text(edited)
    with addon(folder, kwp=6.4, tilt=35.0) as process:  # with no Supervisor to answer
        summary_of(process)
        stop(process)
    assert site_toml.read_text() == edited

    with supervisor(hass), addon(folder, kwp=3.0, name="barn", entities=" sensor.pv_power,") as it:
        assert summary_of(it)["site"] == "barn"
        stop(it)
    assert (folder / "config/site.toml.old").read_text() == edited
    (array,) = load_config(site_toml).site.arrays
    assert (array.kwp, array.tilt) == (3, None) and "days = 5  # mine" in site_toml.read_text()


def test_with_no_kwp_and_no_history_the_addon_says_what_is_missing(hass, folder):
    with supervisor(hass), addon(folder) as process:
        assert process.wait(WAIT_S) == 2
    log = (folder / "log").read_text()
    assert "kwp" in log and "Configuration tab" in log and "Traceback" not in log


@pytest.mark.skipif(not IMAGE, reason="needs the image: make test-image")
def test_the_manuals_commands_in_the_plain_container(hass, folder):
    _, init, _, status = map(shlex.split, blocks(page("owner/container.md"), "sh")[0].splitlines())
    entrypoint = image_config()["Entrypoint"]
    os.chown(folder / "data", UID, UID)  # as a named volume is
    assert subprocess.call(in_image(folder, entrypoint)) == 2
    words = [*init[init.index("init") : -1], URL, "--kwp=5"]
    subprocess.run(in_image(folder, entrypoint + words), input=hass.token, text=True, check=True)
    assert not is_healthy(folder)
    with running(in_image(folder, entrypoint), folder) as process:
        assert summary_of(process)["tomorrow_kwh"] > 1
        assert is_healthy(folder)
        assert "running" in subprocess.check_output(in_image(folder, status[3:]), text=True)
        stop(process)
    assert (folder / "data/state/history.db").stat().st_uid == UID
