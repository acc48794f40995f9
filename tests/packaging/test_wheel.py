"""Installed from a wheel or a git URL, beside only what a plain install pulls, edgepv works."""

import json
import shutil
import sys
import sysconfig
import zipfile
from importlib import metadata
from pathlib import Path

import pytest

from tests.support.installing import CHECKOUT, needs, run
from tests.support.releases import RELEASES, copy_of
from tests.support.requirements import SOURCES, pulled_by, required
from tests.support.updates import SITE_TOML

pytestmark = pytest.mark.slow

PIP = (sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check")


def environment_with(folder, names):
    """A new virtual environment that borrows these distributions, so nothing is downloaded."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    borrow(folder, names)
    return folder / "bin"


def borrow(folder, names):
    site_packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    for distribution in map(metadata.distribution, names):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site_packages / top).exists():
                (site_packages / top).symlink_to(distribution.locate_file(top))


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for folder in ("edgepv", "training", "firmware_tools"):
        litter = shutil.ignore_patterns("__pycache__", "*.egg-info")
        shutil.copytree(CHECKOUT / folder, copy / folder, ignore=litter)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, copy)
    return copy


def assert_works(programs, folder):
    (folder / "site.toml").write_text(SITE_TOML.format(name="roof"))
    words = ["forecast", "site.toml", "--now", "2026-06-01T06:00Z", "--format", "json"]
    forecast = json.loads(run(programs / "edgepv", *words, cwd=folder))
    assert 1000 < max(slot["power_w"] for slot in forecast["slots"]) < 5000
    assert "valid until" in run(programs / "edgepv-ota", "init", "r", "--keys", "k", cwd=folder)


def test_the_wheel_holds_every_file_and_works(tmp_path, source):
    expected = {
        path.relative_to(top.parent).as_posix()
        for top in (source / p.relative_to(CHECKOUT) / name for name, p in SOURCES.items())
        for path in top.rglob("*")
        if path.is_file()
    }
    run(*PIP, "wheel", "--no-index", "--no-deps", "--no-build-isolation", "-w", tmp_path, source)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected

    programs = environment_with(tmp_path / "venv", pulled_by(required()))
    run(*PIP, "--python", programs / "python", "install", "--no-index", "--no-compile", wheel)
    assert_works(programs, tmp_path)
    assert_asks_for("demo", programs / "edgepv", "demo")
    assert_asks_for("train", programs / "edgepv-train", "fit", "roof", "--out", "roof.bundle")
    assert "fit" in run(programs / "edgepv-train", "--help")

    pytest.importorskip("xgboost")
    borrow(tmp_path / "venv", pulled_by(required("train")))
    release, _ = copy_of(RELEASES[-1], tmp_path)
    roof, fleet, out = tmp_path / "roof", tmp_path / "fleet", ("--out", tmp_path / "out")
    run(
        programs / "edgepv",
        "export",
        release / "site.toml",
        "--state",
        release / "state",
        "--out",
        roof,
    )
    train = programs / "edgepv-train"
    assert_asks_for("neural", train, "fit", roof, *out, "--gap", "lstm")
    assert "needs the extra 'neural'" in run(train, "fit", roof, *out)
    run(train, "fleet", "simulate", fleet, "--sites", "3", "--days", "3")
    assert_asks_for("fleet", train, "fleet", "backtest", fleet, *out, "--workers", "2")


def assert_asks_for(extra, *command):
    complaint = run(*command, status=1)
    assert f"pip install '.[{extra}]'" in complaint
    assert "Traceback" not in complaint


@needs("git")
def test_a_git_url_installs_and_works(tmp_path, source):
    shutil.copy(CHECKOUT / ".gitignore", source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
        run("git", *identity, *words, cwd=source)
    names = pulled_by([*required(), "setuptools"])
    programs = environment_with(tmp_path / "venv", names)
    offline = ["--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    run(*PIP, "--python", programs / "python", "install", *offline, f"git+{source.as_uri()}")
    shutil.rmtree(source)
    assert_works(programs, tmp_path)
