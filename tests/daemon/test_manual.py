"""The manual's pages on the daemon hold all that the daemon can say."""

import json
import re
from pathlib import Path

import jsonschema

import edgepv
from edgepv.config import parse_config
from tests.support.daemon import SITE

DOCS = Path(__file__).parents[2] / "docs"
SOURCE = Path(edgepv.__file__).parent
SCHEMA = json.loads((SOURCE / "outputs" / "schema.json").read_text())


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_every_code_of_a_warning_or_finding_is_explained():
    source = "".join(path.read_text() for path in SOURCE.rglob("*.py"))
    codes = set(re.findall(r'(?:Notice|alerts\.add)\(\s*"(\w+)"', source))
    assert len(codes) > 30
    assert codes <= set(re.findall(r"`(\w+)`", (DOCS / "owner/troubleshooting.md").read_text()))


def test_every_key_of_health_is_explained_and_the_examples_are_valid():
    named = set(re.findall(r"`(\w+)`", (DOCS / "reference/mqtt.md").read_text()))
    assert set(SCHEMA["$defs"]["health"]["properties"]) <= named
    (example,) = blocks("reference/mqtt.md", "json")
    jsonschema.validate(json.loads(example), {"$defs": SCHEMA["$defs"], "$ref": "#/$defs/series"})
    config = parse_config(SITE + "".join(blocks("reference/mqtt.md", "toml")), DOCS)
    assert config.mqtt.address[1] == 8883
