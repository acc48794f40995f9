"""The image, built by Buildah with no engine and no registry. `make test-image` runs it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.home_assistant import ROOT, run_isolated

pytestmark = pytest.mark.skipif(
    not os.environ.get("EDGEPV_TEST_IMAGE"),
    reason="takes minutes, as root with buildah and debootstrap: make test-image",
)
AUTHORITIES = Path("/usr/local/share/ca-certificates")


def buildah(*words):
    return subprocess.check_output(["buildah", *map(str, words)], text=True).strip()


@pytest.fixture
def storage(tmp_path, monkeypatch):
    folder = tmp_path / "storage"
    places = f'graphroot = "{folder}/graph"\nrunroot = "{folder}/run"'
    (tmp_path / "storage.conf").write_text(f'[storage]\ndriver = "vfs"\n{places}\n')
    monkeypatch.setenv("CONTAINERS_STORAGE_CONF", str(tmp_path / "storage.conf"))
    monkeypatch.setenv("BUILDAH_ISOLATION", "chroot")
    monkeypatch.setenv("BUILDAH_FORMAT", "docker")
    yield
    shutil.rmtree(folder)


def make_base(folder):
    """Debian, trusting the authorities that this machine does, as a proxy may require."""
    subprocess.run(["debootstrap", "--variant=minbase", "bookworm", folder], check=True)
    if AUTHORITIES.is_dir():
        shutil.copytree(AUTHORITIES, folder / AUTHORITIES.relative_to("/"), dirs_exist_ok=True)
    container = buildah("from", "scratch")
    buildah("add", container, folder, "/")
    buildah("commit", "--rm", container, "localhost/base")
    shutil.rmtree(folder)


def test_it_builds_and_both_of_its_uses_work(tmp_path, storage, monkeypatch):
    make_base(tmp_path / "base")
    build = ["build", "--pull-never", "--build-arg=BASE=localhost/base", "--tag=edgepv", ROOT]
    subprocess.run(["buildah", *build], check=True)
    names = ("--add-host=supervisor:127.0.0.1", "--dns=127.0.0.1")
    monkeypatch.setenv(
        "EDGEPV_BUILDAH_CONTAINER", buildah("from", "--pull-never", *names, "edgepv")
    )
    run_isolated(Path(__file__).parent / "real/starts.py", as_root=True)


@pytest.mark.parametrize(
    ("arguments", "user"), [([], "10001"), (["--build-arg=BUILD_ARCH=x"], "0")]
)
def test_only_the_supervisors_build_starts_as_root(tmp_path, storage, arguments, user):
    lines = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2].splitlines()
    kept = [line for line in lines if line.startswith(("ARG ", "USER "))]
    (tmp_path / "context").mkdir()
    (tmp_path / "context/Dockerfile").write_text("\n".join(["FROM scratch", *kept]))
    buildah("build", *arguments, "--tag=user", tmp_path / "context")
    assert json.loads(buildah("inspect", "user"))["Docker"]["config"]["User"] == user
