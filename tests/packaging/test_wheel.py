"""Installed from a wheel or a git URL, beside only what a plain install pulls, edgepv works."""

import configparser
import json
import shutil
import sys
import sysconfig
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.installing import CHECKOUT, needs, run
from tests.support.updates import SITE_TOML

SOURCES = {
    "edgepv": CHECKOUT,
    "edgepv_training": CHECKOUT / "training",
    "edgepv_ota": CHECKOUT / "firmware_tools",
}
TRAINING_LIBRARIES = {
    "xgboost", "xgboost-cpu", "tensorflow", "tensorflow-cpu", "keras",
    "scikit-learn", "matplotlib", "dask", "distributed",
}  # fmt: skip
PIP = (sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check")


def option(name):
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    return setup["options"][name].strip().splitlines()


def pulled_by(requirements, extras=("",)):
    """The names of all that pip would install, going by what is installed here."""
    names = set()
    for needed in map(Requirement, requirements):
        if not needed.marker or any(needed.marker.evaluate({"extra": e}) for e in extras):
            names.add(canonicalize_name(needed.name))
            names |= pulled_by(metadata.requires(needed.name) or [], ("", *needed.extras))
    return names


def environment_with(folder, names):
    """A new virtual environment that borrows these distributions, so nothing is downloaded."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    site_packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    for distribution in map(metadata.distribution, names):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site_packages / top).exists():
                (site_packages / top).symlink_to(distribution.locate_file(top))
    return folder / "bin"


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


def test_setup_cfg_lists_every_package():
    found = {
        ".".join(path.parent.relative_to(parent).parts)
        for name, parent in SOURCES.items()
        for path in (parent / name).rglob("*.py")
    }
    assert sorted(option("packages")) == sorted(found)


def test_the_plain_install_pulls_no_training_library():
    pulled = pulled_by(option("install_requires"))
    assert {"pandas", "cryptography"} < pulled
    assert not pulled & TRAINING_LIBRARIES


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

    programs = environment_with(tmp_path / "venv", pulled_by(option("install_requires")))
    run(*PIP, "--python", programs / "python", "install", "--no-index", "--no-compile", wheel)
    assert_works(programs, tmp_path)
    for words, extra in (
        (["edgepv-train", "fit", "roof", "--out", "roof.bundle"], "train"),
        (["edgepv", "demo"], "demo"),
    ):
        complaint = run(programs / words[0], *words[1:], status=1, cwd=tmp_path)
        assert f"pip install '.[{extra}]'" in complaint
        assert "Traceback" not in complaint


@needs("git")
def test_a_git_url_installs_and_works(tmp_path, source):
    shutil.copy(CHECKOUT / ".gitignore", source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
        run("git", *identity, *words, cwd=source)
    names = pulled_by([*option("install_requires"), "setuptools"])
    programs = environment_with(tmp_path / "venv", names)
    offline = ["--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    run(*PIP, "--python", programs / "python", "install", *offline, f"git+{source.as_uri()}")
    shutil.rmtree(source)
    assert_works(programs, tmp_path)
