"""The arm64 packages: complete for their Python, and forecasting under qemu as x86 does."""

import json
import os
import platform
import sys
from importlib import metadata

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from edgepv.core.times import format_time
from tests.support import arm
from tests.support.installing import CHECKOUT, dpkg, needs, needs_downloads, run, scratch_system
from tests.support.releases import RELEASES, copy_of

pytestmark = [pytest.mark.slow, needs_downloads, needs("dpkg")]

# One process for all the commands, since qemu takes long to import pvlib.
COMMANDS = """
import contextlib, io, json, platform, sys
from edgepv.cli import main
from edgepv_ota.cli import main as ota

outputs = []
for program, *words in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert {"edgepv": main, "edgepv-ota": ota}[program](words) == 0
    outputs.append(output.getvalue())
print(json.dumps({"machine": platform.machine(), "outputs": outputs, "modules": [*sys.modules]}))
"""


def build(folder, python):
    script = CHECKOUT / "firmware_tools/deb/build.sh"
    options = {"PYTHON": sys.executable, "DEB_COMPRESSION": "none"}
    return run("sh", script, folder, "arm64", python, **options).strip()


def libraries(root, python):
    return root / f"usr/lib/edgepv/lib/python{python}/site-packages"


def assert_complete(root, python):
    """pip reads the markers as for the machine that builds, so check them for the gateway."""
    gateway = {"platform_machine": "aarch64", "python_version": python}
    gateway["python_full_version"] = f"{python}.2"
    found = metadata.distributions(path=[str(libraries(root, python))])
    held = {canonicalize_name(each.name): each for each in found}
    assert "ai-edge-litert" in held
    for each in held.values():
        tags = [line for line in each.read_text("WHEEL").splitlines() if line.startswith("Tag:")]
        assert all(tag.endswith(("-any", "aarch64")) for tag in tags), each.name
        for needed in map(Requirement, each.requires or []):
            if not needed.marker or needed.marker.evaluate({**gateway, "extra": ""}):
                assert held[canonicalize_name(needed.name)].version in needed.specifier


def test_every_library_has_a_wheel_for_python_3_13(tmp_path):
    run("dpkg-deb", "--extract", build(tmp_path, "3.13"), tmp_path / "root")
    assert_complete(tmp_path / "root", "3.13")


@needs("qemu-aarch64-static", "apt-get", "systemd-sysusers", "/usr/bin/python3.11")
@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="compares with x86")
def test_the_package_installs_and_forecasts_as_x86_does(tmp_path):
    root = scratch_system(tmp_path / "root", "arm64")
    dpkg(root, "--install", build(tmp_path, "3.11"))
    assert_complete(root, "3.11")
    arm.unpack_python(root, tmp_path / "apt")

    folder, facts = copy_of(RELEASES[-1], tmp_path)
    forecast = ["edgepv", "forecast", f"{folder}/site.toml", "--state", f"{folder}/state"]
    forecast += ["--now", format_time(facts["now_s"]), "--format", "json"]
    kinds = ("trees", "networks")
    commands = [[*forecast, "--model", f"{folder}/{kind}.bundle"] for kind in kinds]
    words = ["-c", COMMANDS, json.dumps([*commands, ["edgepv-ota", "list", f"{folder}/repo"]])]
    x86 = json.loads(run(sys.executable, *words))
    arm.precompile(x86["modules"], root / "usr/lib/python3.11", libraries(root, "3.11"))
    arm64 = json.loads(arm.run_python(root, "-P", *words, PYTHONPATH=libraries(root, "3.11")))

    assert arm64["machine"] == "aarch64"
    assert "ai_edge_litert.interpreter" in arm64["modules"]
    assert arm64["outputs"][-1] == x86["outputs"][-1]
    ours, theirs = ([watts(text) for text in each["outputs"][:2]] for each in (x86, arm64))
    for kind, text, here, there in zip(kinds, arm64["outputs"], ours, theirs, strict=False):
        assert json.loads(text)["basis"]["model"] == facts["names"][kind]
        print(kind, "differs by at most", np.abs(here - there).max(), "W")
        assert np.abs(here - there).max() <= 1  # they are rounded to whole watts
    assert np.abs(ours[0] - ours[1]).max() > 50  # so the bundles do have a say


def watts(text):
    keys = ("power_w", "p10_w", "p50_w", "p90_w", "clear_sky_w")
    return np.array([[slot[key] for key in keys] for slot in json.loads(text)["slots"]])
