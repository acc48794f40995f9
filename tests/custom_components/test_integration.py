"""The custom integration: its files here, and its behaviour in the real Home Assistant."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from edgepv.core.version import __version__
from tests.support.home_assistant import ROOT, run_isolated

FOLDER = ROOT / "custom_components/edgepv"


@pytest.mark.slow
def test_in_the_real_home_assistant(fixed_clock):
    """The first test accepts the discovery, which is offered only until a site is added."""
    folder = Path(__file__).parent / "real"
    run_isolated(folder / "integration.py", folder / "daily_use.py", folder / "blueprints.py")


@pytest.mark.slow
def test_it_fits_home_assistants_own_types(tmp_path):
    if not (hass := os.environ.get("EDGEPV_HASS")):
        pytest.skip("needs Home Assistant: run .ci/install-home-assistant, and set EDGEPV_HASS")
    (tmp_path / "mypy.ini").write_text("[mypy]\nstrict = true\npython_version = 3.14\n")
    options = ["--config-file", tmp_path / "mypy.ini", "--python-executable", f"{hass}/bin/python"]
    assert subprocess.call([sys.executable, "-m", "mypy", *options, FOLDER], cwd=tmp_path) == 0


def test_it_has_the_daemons_version_and_needs_no_library():
    manifest = json.loads((FOLDER / "manifest.json").read_text())
    assert (manifest["version"], manifest["requirements"]) == (__version__, [])
    assert [path.name for path in FOLDER.parent.iterdir()] == ["edgepv"], "HACS takes one"
    for path in FOLDER.glob("*.py"):
        assert not re.search(r"^(from|import) (numpy|edgepv)", path.read_text(), re.MULTILINE)


def test_every_message_is_translated():
    texts = json.loads((FOLDER / "translations/en.json").read_text())
    source = "".join(path.read_text() for path in FOLDER.glob("*.py"))
    keys = set(re.findall(r'(?:GatewayError\(|translation_key=|reason=)"(\w+)"', source))
    config = texts["config"]
    assert len(keys) > 8
    assert keys <= {*config["error"], *config["abort"], *texts["exceptions"], *texts["issues"]}


def leaves(texts, path=()):
    if isinstance(texts, str):
        return {path: texts}
    return {k: v for key, each in texts.items() for k, v in leaves(each, (*path, key)).items()}


@pytest.mark.parametrize("language", ["de", "nl", "fr", "es", "it"])
@pytest.mark.parametrize("name", [FOLDER / "translations/{}.json", ROOT / "translations/{}.yaml"])
def test_a_translation_has_every_text_with_its_placeholders(name, language):
    files = (Path(str(name).format(each)) for each in ("en", language))
    english, other = (leaves(yaml.safe_load(file.read_text("utf-8"))) for file in files)
    assert other.keys() == english.keys()
    for key, text in english.items():
        names = [sorted(re.findall(r"\{\w+\}|`.+?`", each)) for each in (text, other[key])]
        assert names[0] == names[1], key
        assert text != other[key] or len(text) < 20, key


def test_each_kind_of_warning_has_a_repair_s_title_and_cure():
    issues = json.loads((FOLDER / "translations/en.json").read_text())["issues"]
    kinds = re.findall(r'^    "(\w+)": \(', (FOLDER / "issues.py").read_text(), re.MULTILINE)
    assert len(kinds) > 10 and set(kinds) <= issues.keys()
    assert not any("{code}" in each["title"] for each in issues.values())
