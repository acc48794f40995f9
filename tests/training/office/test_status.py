"""`fleet status` on made-up health."""

import csv
import json

import pytest

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, format_time, parse_time
from edgepv.outputs.payloads import health_without_forecast
from edgepv_training.cli import main
from edgepv_training.office.health import keep_health
from tests.support.daemon import SITE

NOW_S = parse_time("2026-06-01T12:00Z")
WORST_FIRST = ["gone", "quiet", "string", "dead", "garbled", "refused", "visitor", "snowed", "fine"]


def hear(sites, name, ago_s=60, codes=(), lost_kwh=0, **fields):
    warnings = [Notice(code, f"about {code}") for code in codes]
    health = health_without_forecast(name, NOW_S - ago_s, warnings) | {
        "accuracy": {"rmse_pct": 9.26, "skill_pct": 40},
        "energy": {"last_30_days": {"fault_kwh": lost_kwh, "expected_kwh": 600}},
        "model": f"{name}-2026-05-01",
    }
    keep_health(sites / name, json.dumps(health | fields).encode(), NOW_S - ago_s, False)


@pytest.fixture
def sites(tmp_path):
    hear(tmp_path, "fine")
    hear(tmp_path, "snowed", lost_kwh=30)
    hear(tmp_path, "quiet", ago_s=DAY_S)
    hear(tmp_path, "gone", ago_s=9 * DAY_S)
    hear(tmp_path, "dead", codes=["dead"], lost_kwh=4)
    hear(tmp_path, "string", codes=["throttled", "underperforming"], lost_kwh=85.2)
    hear(tmp_path, "refused", codes=["update_refused"], update={"result": "refused"}, lost_kwh=50)
    hear(tmp_path, "garbled")
    (tmp_path / "garbled/health.json").write_text("{")
    (tmp_path / "visitor").mkdir()
    (tmp_path / "visitor/site.toml").write_text(SITE)
    return tmp_path


@pytest.fixture
def status(sites, capsys):
    def run(*words):
        assert main(["fleet", "status", str(sites), "--now", format_time(NOW_S), *words]) == 0
        return capsys.readouterr().out

    return run


def test_every_form_has_the_worst_first(status):
    found = json.loads(status("--format", "json"))["sites"]
    assert [each["site"] for each in found] == WORST_FIRST
    assert [each["silent_since"] for each in found[1:3]] == ["2026-05-31T12:00:00Z", None]
    rows = list(csv.DictReader(status("--format", "csv").splitlines()))
    assert [row["site"] for row in rows] == WORST_FIRST
    assert (rows[2]["lost_kwh"], rows[5]["warnings"]) == ("85.2", "update_refused")
    _, *lines, summary = status().splitlines()
    assert [line.split()[0] for line in lines] == WORST_FIRST
    assert lines[2].split()[3:6] == ["85", "9.3", "%"]
    assert lines[2].endswith("string-2026-05-01   underperforming throttled")
    assert summary == (
        "9 sites: 2 silent, 4 with a warning, 1 never heard, 2 ok. 169 kWh lost in 30 days."
    )
    page = status("--format", "html")
    assert sorted(WORST_FIRST, key=lambda name: page.index(f">{name}</th>")) == WORST_FIRST
    assert "about underperforming" in page


def test_the_text_fits_one_screen_unless_all_is_asked_for(status, sites):
    for number in range(40):
        hear(sites, f"more{number}")
    assert len(status().splitlines()) == 23 and "29 more" in status()
    assert len(status("--all").splitlines()) == 51


def test_a_gateway_s_text_stays_text(status, sites):
    hear(sites, "fine", codes=["=1+1\x1b[2J\n<script>"], version="@SUM(A1)", model="<b>é")
    assert "\x1b" not in status() and len(status().splitlines()) == 11
    page = status("--format", "html")
    assert "<script>" not in page and "&lt;b&gt;&#233;" in page
    rows = {row["site"]: row for row in csv.DictReader(status("--format", "csv").splitlines())}
    assert rows["fine"]["version"] == "'@SUM(A1)" and rows["fine"]["warnings"].startswith("'=")
