"""The add-on's files, its start, and the health check."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from edgepv.config.outputs import HttpConfig
from edgepv.core.site import is_site_name
from edgepv.core.times import HOUR_S
from edgepv.core.version import __version__
from edgepv_container import addon, health
from tests.support.broker import Broker, free_port
from tests.support.daemon import Gateway, config_text
from tests.support.home_assistant import ROOT, run_isolated

MANIFEST = yaml.safe_load((ROOT / "config.yaml").read_text())


@pytest.mark.slow
def test_its_start_beside_the_real_home_assistant(fixed_clock):
    run_isolated(Path(__file__).parent / "real/starts.py")


def test_the_supervisor_finds_one_addon_with_all_that_it_builds_from():
    files = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"^.+/config\.(?:ya?ml|json)$", files, re.MULTILINE) == []
    assert not (ROOT / "Dockerfile").is_symlink(), "a copy over a network share loses links"
    assert (ROOT / "Containerfile").read_text() == (ROOT / "Dockerfile").read_text()
    assert (MANIFEST["version"], MANIFEST["ingress_port"]) == (__version__, HttpConfig.port)


def test_each_option_is_explained_and_used():
    texts = yaml.safe_load((ROOT / "translations/en.yaml").read_text())
    assert set(MANIFEST["schema"]) == set(texts["configuration"]) == {*addon._FLAGS, "entities"}


def test_it_is_healthy_while_the_daemon_runs_and_its_forecast_is_recent(tmp_path):
    with Broker() as broker:
        text = config_text(broker, more=f"[http]\nport = {free_port()}")
        with Gateway(tmp_path, broker, text) as gateway:

            def fault(later_s=0):
                return health.fault(gateway.config, gateway.state, gateway.now_s + later_s)

            assert fault() == "the daemon is not running"
            gateway.start()
            assert fault() is None
            assert "the last forecast is from" in fault(HOUR_S)
            gateway.config.write_text(config_text(broker, more=f"[http]\nport = {free_port()}"))
            assert "refused" in fault()
            gateway.config.write_text("[site")
            assert fault() is None


def test_the_form_takes_just_the_names_that_init_takes():
    pattern = MANIFEST["schema"]["name"].removeprefix("match(").removesuffix(")?")
    for name in ("roof", "Süd-1.b", "My roof", "a/b", "-x", "x" * 65):
        assert bool(re.match(pattern, name)) == is_site_name(name)
