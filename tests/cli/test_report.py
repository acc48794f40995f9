"""`edgepv report`, on a gateway's account and on a site folder."""

import csv
import io
import json
import re
from dataclasses import replace
from datetime import date

import pytest

from edgepv.cli import main
from edgepv.core.notice import Notice
from edgepv.history.folder import write_folder
from edgepv.history.store import Store
from tests.support.kept_days import kept_day
from tests.support.manual import page
from tests.support.roofs import simulated_roof
from tests.support.updates import SITE_TOML

MESSAGE = '<script>alert("é")</script>\x1b[2J less than usual'


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """800 days from 2024. A string is out in the second May, and the first 2 June has a gap."""

    def day(number):
        since_may = number - (date(2025, 5, 1) - date(2024, 1, 1)).days
        changes = {"performance_index": 0.9 * (1 - 0.01 * number / 365), "level": 1.0}
        if 0 <= since_may < 31:
            changes |= {"lost": {"underperforming": 3}, "level": 0.85}
        if 10 <= since_may < 36:
            changes["notices"] = (Notice("underperforming", MESSAGE),)
        if number == 153:
            changes |= {"measured_kwh": 5.0, "coverage": 0.25}
        return kept_day(number, first=date(2024, 1, 1), replayed=number < 10, **changes)

    path = tmp_path_factory.mktemp("gateway") / "site.toml"
    path.write_text(SITE_TOML.format(name="roof"))
    with Store(path.with_suffix(".state"), write=True) as store:
        store.restore_days(map(day, range(800)))
    return path


@pytest.fixture
def report(capsys):
    def report(*words):
        assert main(["report", *map(str, words)]) == 0
        return capsys.readouterr().out

    return report


def test_json_has_the_months_the_fault_the_warning_and_the_degradation(config, report):
    body = json.loads(report(config, "--format", "json"))
    assert (body["schema"], body["site"], len(body["days"])) == (1, "roof", 800)
    assert [year["measured_kwh"] for year in body["years"]] == [7305, 7207, 1380]
    june = body["months"][5]
    assert (june["month"], june["gap_days"], june["unmeasured_kwh"]) == ("2024-06", 1, 15)
    assert june["accuracy"] == {"days": 29, "daily_error_pct": 5, "bias_pct": 5}
    (fault,), (notice,) = body["faults"], body["notices"]
    assert (fault["first"], fault["last"], fault["lost_kwh"]) == ("2025-05-01", "2025-05-31", 93)
    assert (notice["first_shown"], notice["last_shown"]) == ("2025-05-11", "2025-06-05")
    assert body["degradation"]["pct_per_year"] == pytest.approx(-1, abs=0.02)
    documented = set(re.findall(r"`(\w+)`", page("reference/report.md")))
    parts = body, body["days"][0], june, june["accuracy"], fault, notice, body["degradation"]
    assert {key for part in parts for key in part} <= documented


def test_a_span_has_its_own_days_and_the_whole_of_a_fault_that_reaches_into_it(config, report):
    span = "--from", "2025-05-20", "--to", "2025-05-21"
    body = json.loads(report(config, *span, "--format", "json"))
    assert body["total"]["lost_kwh"]["underperforming"] == 6
    assert body["faults"][0]["lost_kwh"] == 93 and body["degradation"] is None
    rows = list(csv.DictReader(io.StringIO(report(config, *span, "--format", "csv"))))
    assert [(r["date"], r["lost_underperforming_kwh"], r["notices"]) for r in rows] == [
        (f"2025-05-{day}", "3.0", "underperforming") for day in (20, 21)
    ]


def test_the_text_and_the_page_say_the_same_and_keep_a_message_as_text(config, report):
    text, html = (" ".join(report(config, "--format", f).split()) for f in ("text", "html"))
    for said in ("made 15,892 kWh", "missing on 1 day", "changes by -1.0 % a year", "For 10 days"):
        assert said in text and said in html
    assert "Underperformance 1 May 2025 31 May 2025 93.0" in text and "\x1b" not in text
    assert "1 May to 31 May 2025" in html and "&lt;script&gt;alert(&quot;&#233;" in html
    assert html.isascii() and not re.search(r"<script|href=|url\(|src=\"(?!data:)", html)


def test_a_month_whose_last_days_have_no_readings_is_marked(tmp_path, report):
    (tmp_path / "site.toml").write_text(SITE_TOML.format(name="roof"))
    with Store(tmp_path / "site.state", write=True) as store:
        store.restore_days(kept_day(n) for n in range(70) if not 21 <= n < 33)
    rows = [line.split() for line in report(tmp_path / "site.toml").splitlines()]
    gaps = {row[0]: row[-1] for row in rows if row[1:2] == ["2026"]}
    assert gaps == {"May": "10", "Jun": "2", "Jul": "0"}


@pytest.mark.parametrize("form", ["text", "json", "csv", "html"])
def test_a_day_of_which_nothing_is_known_is_reported_as_such(tmp_path, report, form):
    (tmp_path / "site.toml").write_text(SITE_TOML.format(name="roof"))
    unknown = dict.fromkeys(["measured_kwh", "expected_kwh", "forecast_kwh"])
    with Store(tmp_path / "site.state", write=True) as store:
        day = kept_day(0, coverage=0.0, lost_kwh=dict.fromkeys(kept_day(0).lost_kwh))
        store.restore_days([replace(day, **unknown)])
    said = {"json": '"measured_kwh": null', "csv": "2026-05-01,,0.0,,,"}
    assert said.get(form, "There are no readings") in report(
        tmp_path / "site.toml", "--format", form
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--from", "2030-01-01"], "runs from 2024-01-01 to 2026-03-10"),
        (["--from", "2025-02-01", "--to", "2025-01-01"], "swap them"),
        (["--state", "{empty}"], "there is no day to report yet"),
        (["--state", "{empty}/absent"], "no history here"),
    ],
)
def test_a_wrong_call_names_its_cause(config, tmp_path, capsys, flags, said):
    Store(tmp_path, write=True).close()
    assert main(["report", str(config), *(flag.format(empty=tmp_path) for flag in flags)]) == 2
    assert said in capsys.readouterr().err


def test_a_folder_is_replayed_to_its_last_day(tmp_path, report):
    roof = simulated_roof(10)
    write_folder(tmp_path, SITE_TOML.format(name="roof"), roof.readings, roof.runs)
    days = json.loads(report(tmp_path, "--format", "json"))["days"]
    assert [day["date"] for day in days] == [f"2026-05-{n:02}" for n in range(1, 11)]
    made_kwh = roof.readings.power_w.reshape(10, -1).mean(axis=1) * 24 / 1000
    assert [day["measured_kwh"] for day in days] == pytest.approx(made_kwh, rel=0.01)
    assert all(day["replayed"] for day in days)
