"""The tests of this folder boot Debian under qemu. `make test-systemd` runs them."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest

from edgepv.core.times import HOUR_S
from tests.support.installing import CHECKOUT
from tests.systemd import images
from tests.systemd.gateway import Gateway
from tests.systemd.guest import Guest

RELEASE = CHECKOUT / "tests/releases" / images.LAST_VERSION
_PROGRAMS = ("qemu-system-x86_64", "mmdebstrap", "mke2fs", "git")


@pytest.fixture(scope="session")
def facts():
    return json.loads((RELEASE / "facts.json").read_text())


@pytest.fixture(scope="session")
def boot(tmp_path_factory, facts):
    """`with boot(disk) as gateway:`, at the time when the last release's files were stored."""
    if not os.environ.get("EDGEPV_TEST_SYSTEMD"):
        pytest.skip("boots Debian under qemu; run `make test-systemd`")
    if os.geteuid() or not all(map(shutil.which, _PROGRAMS)):
        pytest.fail("needs root, and: apt install qemu-system-x86 mmdebstrap e2fsprogs git")
    cache, work = images.cached(), tmp_path_factory.mktemp("guest")
    files = work / "files"
    shutil.copytree(RELEASE, files / "release", symlinks=True)
    shutil.copytree(RELEASE / "repo", files / "www/repo")
    (files / "www/data/2.5").mkdir(parents=True)
    (files / "www/data/2.5/forecast").write_text(json.dumps(openweather_reply(facts["now_s"])))
    shutil.copy(CHECKOUT / "tests/systemd/agent.py", files)
    images.build_package(CHECKOUT, work).rename(files / "edgepv.deb")
    images.make_disk(files, work / "files.disk", "files", 768)
    shutil.rmtree(files)

    @contextmanager
    def booted(disk):
        disks = [cache / disk, work / "files.disk"]
        with Guest(cache, disks, facts["now_s"], work / f"{disk}.console") as guest:
            yield Gateway(guest)

    yield booted
    (work / "files.disk").unlink()


@pytest.fixture(autouse=True)
def journal(gateway):
    """Printed after each test, for pytest to show with a failure."""
    gateway.log()
    yield
    print(gateway.run("journalctl --quiet --unit='edgepv*' --cursor-file=/root/shown.cursor"))


def openweather_reply(now_s):
    step_s = 3 * HOUR_S
    weather = {"clouds": {"all": 20}, "main": {"temp": 21, "humidity": 50}, "wind": {"speed": 2}}
    return {"list": [{"dt": (now_s // step_s + n) * step_s, **weather} for n in range(40)]}
