"""The install script and its package, in a scratch root: install, upgrade, remove, purge."""

import json
import os
import platform
import sys

import pytest

from tests.support.installing import CHECKOUT, dpkg, needs, needs_downloads, run, scratch_system
from tests.support.updates import SITE_TOML

SCRIPT = ("sh", CHECKOUT / "firmware_tools" / "install.sh")


@pytest.mark.slow
@needs_downloads
@needs("dpkg", "systemd-sysusers", "/usr/bin/python3.11")
@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="runs the amd64 package")
def test_config_and_history_outlive_upgrade_and_removal(tmp_path):
    root = scratch_system(tmp_path / "root", "amd64")
    assert "edgepv init" in run(*SCRIPT, "--root", root, PYTHON=sys.executable)

    accounts = [line.split(":") for line in (root / "etc/passwd").read_text().splitlines()]
    (user,) = (int(account[2]) for account in accounts if account[0] == "edgepv")
    state, config = root / "var/lib/edgepv", root / "etc/edgepv/site.toml"
    assert (state.stat().st_uid, state.stat().st_mode & 0o777) == (user, 0o750)
    assert (root / "etc/edgepv/credentials").stat().st_mode & 0o777 == 0o700
    enabled = root / "etc/systemd/system/multi-user.target.wants/edgepv.service"
    assert enabled.is_symlink()

    config.write_text(SITE_TOML.format(name="roof"))
    (state / "history.db").write_bytes(b"years of readings")
    python = (root / "usr/lib/edgepv/bin/python", "-I")
    words = ["--now", "2026-06-01T06:00Z", "--format", "json"]
    forecast = json.loads(run(*python, root / "usr/bin/edgepv", "forecast", config, *words))
    assert max(slot["power_w"] for slot in forecast["slots"]) > 1000
    assert run(
        *python, root / "usr/bin/edgepv-ota", "init", tmp_path / "r", "--keys", tmp_path / "k"
    )

    enabled.unlink()
    run(*SCRIPT, "--root", root, PYTHON=sys.executable)
    assert not enabled.is_symlink()  # the owner's choice stays
    assert "edgepv" in run(*python, root / "usr/bin/edgepv", "--version")
    for step in ("--remove", "--purge"):
        dpkg(root, step, "edgepv")
        assert not (root / "usr/lib/edgepv").exists()
        assert (state / "history.db").read_bytes() == b"years of readings"
        assert config.read_text() == SITE_TOML.format(name="roof")


def test_the_script_explains_itself():
    assert "sudo sh firmware_tools/install.sh" in run(*SCRIPT, "--help")
    assert "--root DIR" in run(*SCRIPT, "--upgrade", status=2)
