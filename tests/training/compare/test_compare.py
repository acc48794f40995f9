"""`edgepv-train compare`, and the papers' methods that it measures."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv_training.cli import main
from edgepv_training.compare import gap_paper, mar_paper
from edgepv_training.report.page import Section, Table, render
from edgepv_training.site.dataset import day_start_s
from tests.support.examples import TRAINED, examples, folder, roof

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    """The tables as {first cell: other cells}, and every address that is named."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.tables, self._row = set(), [], [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag == "table":
            self.tables.append({})
        if tag == "tr":
            self._row = []

    def handle_data(self, data):
        if self._row is not None:
            self._row.append(data)

    def handle_endtag(self, tag):
        if tag == "tr":
            self.tables[-1][self._row[0]], self._row = self._row[1:], None


def compare(site_folder):
    report = site_folder / "report.html"
    status = main(["compare", str(site_folder), "--report", str(report), "--no-networks"])
    return status, report.read_text(encoding="utf-8") if report.exists() else None


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    status, text = compare(folder(tmp_path_factory.mktemp("roof")))
    assert status == 0
    return text


def test_the_report_is_one_file_that_needs_nothing_else(html):
    page = Page(html)
    assert not page.tags & {"script", "link", "iframe"}
    images = [address for address in page.addresses if not address.startswith("#")]
    assert len(images) == 11
    for image in images:
        svg = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
        assert not re.search(rb'href="(?!#|data:)', svg)


def test_every_method_is_there(html):
    day_ahead, near, variants = Page(html).tables
    ours = {"gateway alone", "with a bundle"}
    assert set(day_ahead) > {"yesterday", "physics", "the paper's XGBoost", *ours}
    assert set(near) > {"last value", "clear-sky persistence", "AR", "MAR", *ours}
    assert list(variants)[1:] == [variant.name for variant in gap_paper.VARIANTS]
    assert [row[0] == "–" for row in variants.values()][1:] == [True] * 5 + [False] * 4


def test_the_gateway_s_figure_is_that_of_a_backtest(html):
    site, readings, from_s = roof().site, roof().readings, day_start_s(examples()[22])
    schedule = Schedule(at_s=from_s % DAY_S, from_s=from_s)
    score = scoring.score(site, readings, backtest(site, readings, roof().runs, schedule))
    assert Page(html).tables[0]["gateway alone"][0] == f"{score.rmse_pct:.2f}"


def test_a_folder_with_hourly_readings_gaps_and_no_weather_gets_a_report(tmp_path):
    readings = roof().readings
    hourly_w = readings.power_w.reshape(-1, 4).mean(axis=1)
    kept = np.arange(len(hourly_w)) // 24 % 19 != 7
    hourly = replace(
        readings, time_s=readings.time_s[::4][kept], step_s=HOUR_S, power_w=hourly_w[kept]
    )
    status, text = compare(folder(tmp_path, hourly, runs=()))
    assert status == 0
    assert "need a week of complete days" in text
    assert Page(text).tables[1]["Method"] == ["1 h", "3 h", "6 h"]


def test_too_short_a_history_is_refused(tmp_path, capsys):
    short = roof().readings.between(0, roof().end_s - 30 * DAY_S)
    assert compare(folder(tmp_path, short)) == (2, None)
    assert "needs 35 days" in capsys.readouterr().err


def test_text_stays_text():
    nasty = "<script>alert(1)</script>"
    table = Table(nasty, [nasty, nasty], [[nasty, nasty]])
    page = Page(render(nasty, nasty, [Section(nasty, [nasty, table])]))
    assert "script" not in page.tags
    assert page.tables == [{nasty: [nasty]}]


def test_the_gap_paper_s_models_are_frozen_and_see_only_the_day_before(monkeypatch):
    monkeypatch.setattr(gap_paper, "VARIANTS", (gap_paper.BEST_TREES,))
    hours = gap_paper.Hours.of(roof().site, roof().readings, examples())
    from_s, turn_s = day_start_s(examples()[TRAINED]), day_start_s(examples()[TRAINED + 3])
    day = (hours.time_s - turn_s) // DAY_S
    changed = replace(hours, measured_pu=np.where(day == 0, 0.1, 1) * hours.measured_pu)
    one, other = (
        gap_paper.forecast_variants(each, from_s, False, 0)[gap_paper.BEST_TREES]
        for each in (hours, changed)
    )
    assert np.isnan(one[hours.time_s < from_s]).all()
    np.testing.assert_array_equal(one[day != 1], other[day != 1])
    assert (one != other)[day == 1].any()


def test_the_mar_paper_s_methods_see_no_future_and_mar_beats_ar_hours_ahead(monkeypatch):
    pytest.importorskip("tensorflow")
    from edgepv_training.neural import baselines

    monkeypatch.setattr(baselines, "_NEAR_RECIPE", replace(baselines._NEAR_RECIPE, epochs=3))
    series = mar_paper.Series.of(roof().site, roof().readings)
    issues, leads = np.arange(96 * (TRAINED + 1), 96 * 40), np.array([0, 11])
    one = mar_paper.forecast_rivals(series, issues, leads, True, 0)[0]
    truth = series.measured_pu[issues[:, None] + leads]
    rmse = {name: np.sqrt(np.mean((power - truth)[:, 1] ** 2)) for name, power in one.items()}
    assert rmse["MAR"] < rmse["AR"] < rmse["last value"]
    assert max(rmse["CNN"], rmse["LSTM"]) < rmse["last value"]

    later = np.arange(len(series.measured_pu)) >= issues[240]
    changed = replace(series, measured_pu=np.where(later, 0.3, series.measured_pu))
    for name, power in mar_paper.forecast_rivals(changed, issues, leads, True, 0)[0].items():
        np.testing.assert_array_equal(power[:241], one[name][:241], name)
