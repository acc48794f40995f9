"""The pages on the config, meters, energy managers and HTTP, against the product."""

import dataclasses
import json
import re
import tomllib
import typing
from pathlib import Path

import jinja2
import pytest

from edgepv.config import _TABLES, Config, parse_config
from edgepv.config.meter_kinds import KINDS
from edgepv.config.outputs import FORMATS
from edgepv.config.presets import PRESETS
from edgepv.core.site import Array, Inverter
from edgepv.outputs import http, metrics
from tests.outputs.test_ems_forms import retained
from tests.support import consumers
from tests.support.manual import DOCS, anchor, blocks, listed, page, sections
from tests.support.meters import SITE
from tests.support.snapshots import snapshot_at

NOW = "2026-06-01T08:00Z"
EMS_PAGES = sorted(f"owner/ems/{path.name}" for path in DOCS.glob("owner/ems/*.md"))


def fields_of(table):
    of_meters = {f.name: f for kind in KINDS for f in dataclasses.fields(kind)}
    of_site = {"off_grid": of_meters.pop("off_grid")}
    if table == "meter":
        return of_meters
    hints = typing.get_type_hints(Config) | {"array": Array, "inverter": Inverter}
    hint = hints.get(table) or hints[f"{table}s"]
    kind = next(iter(typing.get_args(hint)), hint)
    own = {f.name: f for f in dataclasses.fields(kind) if f.name not in ("arrays", "inverters")}
    return own | of_site if table == "site" else own


@pytest.mark.parametrize("table", _TABLES)
def test_every_key_is_listed_with_its_default(table):
    (text,) = (
        t for h, t in sections(page("reference/config.md")).items() if h.strip("`[]") == table
    )
    fields = fields_of(table)
    assert sorted(listed(text)) == sorted(fields)
    for key, said in re.findall(r"^\| `(\w+)` \| (required|`.*?`) \|", text, re.MULTILINE):
        default = fields[key].default
        assert (said == "required") == (default is dataclasses.MISSING), key
        if said != "required" and default is not None:
            value = tomllib.loads(f"value = {said.strip('`')}")["value"]
            assert value == (list(default) if isinstance(default, tuple) else default), key


@pytest.mark.parametrize(
    "name", ["reference/config.md", "owner/meters.md", "owner/status-page.md", *EMS_PAGES]
)
def test_every_table_can_be_pasted(name):
    assert blocks(page(name), "toml")
    for text in blocks(page(name), "toml"):
        parse_config(text if "[site]" in text else SITE + text, Path())


def test_every_preset_and_format_has_its_place():
    assert listed(sections(page("owner/meters.md"))["Presets"]) == list(PRESETS)
    assert {f"owner/ems/{name}.md" for name in FORMATS} <= set(EMS_PAGES)


@pytest.mark.parametrize("name", EMS_PAGES)
def test_an_ems_page_names_only_what_its_config_publishes(name):
    text = page(name)
    snapshot = snapshot_at(NOW, more=blocks(text, "toml")[0])
    sent = retained(snapshot)
    entities = consumers.home_assistant(sent) if "sensor.edgepv" in text else {}
    assert set(re.findall(r"\w*sensor\.edgepv_roof_\w+", text)) <= set(entities)
    assert set(re.findall(r"edgepv/roof/\w+", text)) <= set(sent)
    for path in re.findall(r"(?<=:8765)/\w+|(?<=`)/rooftop_sites[\w/]*", text):
        assert http.answer(snapshot, path)[0] == 200
    if name == "owner/ems/home-assistant.md":
        assert sorted(listed(text)) == sorted(entities)


def test_the_call_to_emhass_is_its_payload():
    text = page("owner/ems/emhass.md")
    sent = retained(snapshot_at(NOW, more=blocks(text, "toml")[0]))
    entities = consumers.home_assistant(sent)
    template = jinja2.Template(re.search(r"\{\{.*?\}\}", text, re.DOTALL)[0])
    body = template.render(state_attr=lambda entity, name: entities[entity][1][name])
    assert json.loads(body) == json.loads(sent["edgepv/roof/emhass"])


def test_every_route_and_metric_is_listed():
    snapshot, parts = snapshot_at(NOW), sections(page("owner/status-page.md"))
    routes = listed(parts["Routes"])
    assert set(http._OWN) < set(routes)
    server = http.HttpServer(snapshot.config)
    server.show(snapshot)
    assert {server._answer(route).status for route in routes} == {200}
    assert listed(parts["Metrics"]) == re.findall(r"# TYPE (\w+)", metrics.render(snapshot))


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for path in (*DOCS.parent.glob("*.md"), *DOCS.rglob("*.md")):
        for name, mark in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / name if name else path
            if not target.exists() or (mark and mark not in map(anchor, sections(page(target)))):
                broken.append(f"{path.name}: {name}#{mark}")
    assert broken == []


def test_every_page_that_the_code_names_exists():
    root = DOCS.parent
    folders = ("edgepv", "training", "firmware_tools", "custom_components", "benchmarks")
    paths = [root / "Dockerfile", *(p for each in folders for p in (root / each).rglob("*.py"))]
    named = {name for p in paths for name in re.findall(r"docs/[\w/-]+\.md", p.read_text("utf-8"))}
    assert named and [name for name in named if not (root / name).exists()] == []
