"""The week, arrays, rivals and throttled energy in the topics, and in what is drawn from them."""

import json
from dataclasses import replace
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from edgepv.cli import status
from edgepv.core.site import Array
from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv.forecaster.report import DayRecord, Rival
from edgepv.outputs import metrics, payloads
from edgepv.outputs.days import array_names
from tests.support.meters import SITE
from tests.support.snapshots import snapshot_at

SCHEMA = json.loads(files("edgepv.outputs").joinpath("schema.json").read_text())
MORNING = tuple((f"2026-06-01T{5 + n // 6:02}:{n % 6}0Z", 2, 500 + 37 * n) for n in range(54))


def sent(snapshot):
    found = {}
    for topic, data in payloads.own_messages(snapshot):
        name = topic.rpartition("/")[2]
        found[name] = json.loads(data)
        jsonschema.validate(found[name], {"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{name}"})
    return found


def test_each_day_says_what_it_rests_on_and_slots_past_the_weather_are_marked():
    found = sent(snapshot_at("2026-06-01T14:00Z", measured=MORNING, weather_until="2026-06-04"))
    summary = found["summary"]
    assert [day["date"] for day in summary["days"]] == [f"2026-06-0{n}" for n in range(1, 8)]
    assert [day["basis"] for day in summary["days"]] == (
        ["measured"] + 2 * ["weather"] + 4 * ["season"]
    )
    for name, day in zip(("today", "tomorrow"), summary["days"], strict=False):
        assert all(day[key] == summary[f"{name}_{key}"] for key in ("kwh", "p10_kwh", "p90_kwh"))
    lit = [slot for slot in found["forecast"]["slots"] if slot["clear_sky_w"]]
    assert all(("past_weather" in slot) == (slot["start"] > "2026-06-04") for slot in lit)
    assert not any("past_weather" in slot for slot in found["nowcast"]["slots"])
    assert sent(snapshot_at("2026-06-01T14:00Z"))["nowcast"]["slots"][1]["past_weather"]


@pytest.mark.parametrize(
    ("now", "end"),
    [
        ("2026-06-01T10:00Z", "2026-06-04T22:15Z"),
        ("2026-06-01T21:55Z", "2026-06-04T22:15Z"),
        ("2026-03-27T22:55Z", "2026-03-30T23:00Z"),  # 72 hours, of which a night is short
        ("2026-10-23T10:00Z", "2026-10-26T23:15Z"),
    ],
)
def test_the_forecast_reaches_as_far_as_in_the_first_release(now, end):
    found = sent(snapshot_at(now))
    assert found["forecast"]["slots"][-1]["start"] == format_time(parse_time(end) - 900)
    dates = np.array([day["date"] for day in found["summary"]["days"]], "datetime64[D]")
    assert (np.diff(dates).astype(int) == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_arrays_add_up_to_the_total_after_rounding(seed):
    random = np.random.default_rng(seed)
    more = "".join(
        f"[[array]]\nkwp = {random.uniform(0.01, 3):.2f}\ntilt = 35\nazimuth = {azimuth}\n"
        for azimuth in random.integers(60, 300, 8)
    )
    now = format_time(parse_time("2026-06-01T14:00Z") + seed * (DAY_S - 5 * HOUR_S))
    summary = payloads.summary(snapshot_at(now, SITE, more, MORNING))
    assert len({array["name"] for array in summary["arrays"]}) == 9
    for key in ("today_kwh", "tomorrow_kwh"):
        assert round(sum(array[key] for array in summary["arrays"]), 6) == summary[key] > 0


def test_an_array_without_a_name_is_called_by_its_direction():
    arrays = [Array(1, 30, 90), Array(1, 0, 90), Array(1), Array(1, 20, 265), Array(1, 50, 270)]
    assert array_names(arrays) == ["east", "flat", "array 3", "west 4", "west 5"]
    arrays = [Array(1, 30, 90), Array(1, name="east"), Array(1, name="east 1")]
    assert array_names(arrays) == ["east 1 1", "east", "east 1"]


def with_report(snapshot, **fields):
    return replace(snapshot, report=replace(snapshot.report, **fields))


def status_of(snapshot, health, summary):
    published = status._published(snapshot.config, *map(payloads.encode, (health, summary)), "")
    return "\n".join(f"{label} {text}" for label, text in published)


@pytest.mark.parametrize(
    ("now", "today", "before"),
    [
        ("2026-06-01T14:00Z", (4, 4 + 13.3245), (2, 12)),
        ("2026-06-01T22:30Z", (0, 0), (6, 16 + 13.3245)),  # after local midnight, before solar
    ],
)
def test_throttled_energy_counts_by_the_local_date_and_for_30_days(now, today, before):
    noon_s = parse_time("2026-06-01T12:00Z")
    days = DayRecord(noon_s - 31 * DAY_S, 50, 50, 50), DayRecord(noon_s - DAY_S, 10, 12, 2)
    snapshot = with_report(snapshot_at(now, measured=MORNING), days=days, today_throttled_kwh=4.0)
    found = sent(snapshot)["health"]["throttled"]
    for key, expected in (("today", today), ("last_30_days", before)):
        assert (found[key]["kwh"], found[key]["possible_kwh"]) == pytest.approx(expected, abs=1e-3)


def test_a_rival_that_wins_and_throttled_energy_reach_the_status_and_the_metrics():
    snapshot = with_report(
        snapshot_at("2026-06-01T14:00Z", measured=MORNING),
        rivals={'sol"cast': Rival(12, 8.0, 10.0, 17.0)},
        today_throttled_kwh=4.0,
    )
    found = sent(snapshot)
    shown = status_of(snapshot, found["health"], found["summary"])
    assert 'edgepv has 25 % more error than sol"cast: 10.0 against 8.0 %' in shown
    assert "throttled 4.0 kWh today, of about 17.3 " in shown
    assert shown.count("typical of the season") == 6
    lines = metrics.render(snapshot).splitlines()
    assert 'edgepv_rival_rmse_ratio{site="roof",source="sol\\"cast",method="rival"} 0.08' in lines
    assert 'edgepv_throttled_joules{site="roof",period="today"} 14400000' in lines


def test_the_status_reads_a_daemon_of_the_first_release():
    snapshot = snapshot_at("2026-06-01T14:00Z")
    found = sent(snapshot)
    health, summary = found["health"], found["summary"]
    del health["rivals"], health["throttled"], summary["days"], summary["arrays"]
    assert f"tomorrow {summary['tomorrow_kwh']:.1f} kWh" in status_of(snapshot, health, summary)


def test_an_arrays_share_is_what_it_would_be_forecast_alone():
    """Under clouds an east face gets more in the afternoon than under a clear sky."""
    place = SITE.partition("[[array]]")[0]
    east, west = (f"[[array]]\nkwp = 3\ntilt = 40\nazimuth = {way}\n" for way in (90, 270))
    alone, both = (
        payloads.summary(snapshot_at("2026-04-14T08:00Z", place, arrays))
        for arrays in (east, east + west)
    )
    assert both["arrays"][0]["tomorrow_kwh"] == pytest.approx(alone["tomorrow_kwh"], rel=0.01)


@pytest.mark.parametrize("days", [2, 4, 7])
def test_the_outlook_completes_the_week(days):
    found = sent(snapshot_at("2026-10-23T10:00Z", more=f"[forecast]\ndays = {days}"))
    starts_s = [parse_time(s["start"]) for n in ("forecast", "outlook") for s in found[n]["slots"]]
    week_s = parse_time("2026-10-23T00:00+02:00"), parse_time("2026-10-30T00:00+01:00")
    assert starts_s == list(range(*week_s, 900))


def test_the_summary_has_the_best_windows_and_the_peaks():
    found = sent(snapshot_at("2026-06-01T19:00Z", measured=MORNING))
    windows, peaks = found["summary"]["best_windows"], found["summary"]["peaks"]
    assert set(windows["today"].values()) == {None}
    window, slots = windows["tomorrow"]["3h"], found["forecast"]["slots"][96:192]
    inside_w = [s["power_w"] for s in slots if window["start"] <= s["start"] < window["end"]]
    assert window["p10_kwh"] < window["kwh"] == pytest.approx(sum(inside_w) / 4000, abs=0.002)
    assert peaks["tomorrow"]["power_w"] == max(inside_w) == max(s["power_w"] for s in slots)


@pytest.mark.parametrize(
    ("host", "link"),
    [("127.0.0.1", None), ("10.0.0.2", "http://10.0.0.2:8765/"), ("::", "http://pi.local:8765/")],
)
def test_the_status_page_is_named_as_other_machines_reach_it(host, link, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "pi")
    snapshot = snapshot_at("2026-06-01T14:00Z", more=f'[http]\nhost = "{host}"')
    assert sent(snapshot)["health"]["status_page"] == link
