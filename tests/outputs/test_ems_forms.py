"""Each form, at the places and dates that have tripped other forecasters."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from edgepv.config import parse_config
from edgepv.config.outputs import FORMATS
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.demo.open_meteo import QuietHandler, listening
from edgepv.outputs import ems, payloads
from edgepv.outputs.ids import plain_id
from tests.support import consumers
from tests.support.broker import wait_until
from tests.support.kept_days import kept_day
from tests.support.meters import SITE
from tests.support.snapshots import ALL_OUTPUTS, snapshot_at, with_power

FOUR_ARRAYS = SITE + "[[array]]\nkwp = 3333.333\nazimuth = 100\n" * 3


def site_at(latitude, longitude, zone):
    place = f'latitude = {latitude}\nlongitude = {longitude}\ntimezone = "{zone}"'
    return f'[site]\nname = "roof"\n{place}\n[[array]]\nkwp = 5'


def retained(snapshot):
    messages = ems.EmsOutputs(snapshot.config).messages(snapshot) + payloads.own_messages(snapshot)
    return {"edgepv/roof/status": b"online", **dict(messages)}


def as_read(snapshot):
    sent = retained(snapshot)
    rows = ems.reply(snapshot, "/rooftop_sites/roof/forecasts", {})["forecasts"]
    return {
        "evcc": consumers.evcc(sent["edgepv/roof/evcc"]),
        "emhass": consumers.emhass(
            sent["edgepv/roof/emhass"], snapshot.now_s, snapshot.site.timezone
        ),
        "eos": consumers.eos(sent["edgepv/roof/eos"]),
        "home-assistant": consumers.predbat(consumers.home_assistant(sent)),
        "solcast": consumers.solcast(rows),
    }


def test_every_format_has_a_form_and_a_reader():
    assert set(FORMATS) == set(ems.FORMS) == set(as_read(snapshot_at("2026-06-01T08:00Z")))


def test_a_half_hour_keeps_its_time_in_every_form():
    at_s = parse_time("2026-06-01T10:00Z")
    snapshot = with_power(
        snapshot_at("2026-06-01T08:00Z"), lambda s: 1000.0 * ((s >= at_s) & (s < at_s + 1800))
    )
    rows = ems.reply(snapshot, "/rooftop_sites/roof/forecasts", {})["forecasts"]
    lit = [(row["period_end"], row["pv_estimate"]) for row in rows if row["pv_estimate"]]
    assert lit == [("2026-06-01T10:30:00.0000000Z", 1.0)]
    first = next(row for row in json.loads(retained(snapshot)["edgepv/roof/evcc"]) if row["value"])
    assert (first["start"], first["value"]) == ("2026-06-01T10:00:00Z", 1000)
    for name, periods in as_read(snapshot).items():
        assert consumers.kwh(periods) == consumers.kwh(periods, at_s, at_s + 1800) == 0.5, name


def test_2000_w_for_an_hour_is_2_kwh_in_every_form():
    at_s = parse_time("2026-06-01T10:00Z")
    snapshot = with_power(
        snapshot_at("2026-06-01T08:00Z"), lambda s: 2000.0 * ((s >= at_s) & (s < at_s + HOUR_S))
    )
    assert [consumers.kwh(periods) for periods in as_read(snapshot).values()] == [2.0] * 5
    assert consumers.home_assistant(retained(snapshot))["sensor.edgepv_roof_today"][0] == 2.0


@pytest.mark.parametrize(
    ("now", "site", "half_hours"),
    [
        ("2026-03-29T05:10Z", SITE, 46),
        ("2026-10-24T22:00Z", FOUR_ARRAYS, 50),
        ("2026-06-01T18:20Z", site_at(27.7, 85.3, "Asia/Kathmandu"), 48),
        ("2026-06-01T13:55Z", site_at(-27.5, 153, "Australia/Brisbane"), 48),
        ("2026-12-21T12:00Z", site_at(69.65, 18.96, "Europe/Oslo"), 48),
    ],
    ids=["spring", "autumn", "a quarter-hour zone", "just before midnight", "polar night"],
)
def test_all_forms_agree_on_tomorrow_and_fit_their_limits(now, site, half_hours):
    snapshot = snapshot_at(now, site)
    expected = payloads.summary(snapshot)["tomorrow_kwh"]
    forms = as_read(snapshot)
    for name, periods in forms.items():
        found = consumers.kwh(periods, snapshot.midnight_s(1), snapshot.midnight_s(2))
        assert found == pytest.approx(expected, abs=0.01), name
    assert forms["evcc"][-1][0] >= snapshot.midnight_s(3), "evcc calls the third day incomplete"
    today = consumers.home_assistant(retained(snapshot))["sensor.edgepv_roof_today"]
    assert len(today[1]["detailedForecast"]) == half_hours
    assert max(len(data) for topic, data in retained(snapshot).items() if "/home-" in topic) < 16384


@pytest.mark.parametrize("now", ["2026-06-01T10:20Z", "2026-06-01T21:55Z", "2026-10-22T12:00Z"])
@pytest.mark.parametrize("site", [SITE, site_at(78.2, 15.6, "Europe/Oslo")], ids=["52 N", "78 N"])
def test_a_reader_that_holds_the_last_value_is_left_with_none(now, site):
    snapshot = snapshot_at(now, site)
    sent = retained(snapshot)
    for step_s in (900, 1800, 3600):
        steps = consumers.emhass(sent["edgepv/roof/emhass"], snapshot.now_s, "UTC", step_s, days=9)
        assert consumers.kwh(steps, snapshot.now_s + 8 * DAY_S) == 0
        third_day_s = snapshot.midnight_s(3), snapshot.midnight_s(4)
        kwh = snapshot.forecast.energy(*third_day_s).kwh
        assert consumers.kwh(steps, *third_day_s) == pytest.approx(kwh, abs=0.02)
    assert consumers.eos(sent["edgepv/roof/eos"])[-1][2] == 0


@pytest.mark.parametrize(
    ("stated", "its_config", "interval_s"),
    [
        ("", b'{"optimization": {"interval": 900}}', 900),
        ("", b'{"optimization": {"genetic": {"interval_sec": 900}}}', 900),
        ("", b'{"optimization": {"interval": 3600, "genetic": null}}', 3600),
        ("", b'{"optimization": {"interval": 1800}}', 3600),
        ("", b"Not found", 3600),
        ("", b"[" * 10**5, 3600),
        ("interval_s = 900", b'{"optimization": {"interval": 3600}}', 900),
    ],
    ids=["EOS 0.3", "EOS 0.4", "hourly", "unsupported", "no config", "nested", "stated"],
)
def test_eos_is_sent_steps_of_its_own_interval(stated, its_config, interval_s):
    puts = []

    class Eos(QuietHandler):
        def do_GET(self):
            self.send(200, its_config if self.path == "/v1/config" else b"")

        def do_PUT(self):
            puts.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send(200, b"")

    with listening(Eos) as url:
        table = f'[[output]]\nformat = "eos"\nurl = "{url}"\n{stated}'
        snapshot = snapshot_at("2026-06-01T08:00Z", more=table)
        ems.EmsOutputs(snapshot.config).push(snapshot)
        steps = consumers.eos(wait_until(lambda: puts)[0], interval_s)
    morning_s = parse_time("2026-06-02T06:00Z"), parse_time("2026-06-02T07:00Z")
    kwh = snapshot.forecast.energy(*morning_s).kwh
    assert consumers.kwh(steps, *morning_s) == pytest.approx(kwh, abs=0.001)


def test_rows_with_neither_weather_nor_readings_are_marked():
    snapshot = snapshot_at("2026-06-01T12:00Z", measured=(("2026-06-01T08:00Z", 48, 2000),))
    sent = retained(snapshot)
    entities = consumers.home_assistant(sent)
    past = ems.reply(snapshot, "/rooftop_sites/roof/estimated_actuals", {})["estimated_actuals"]
    for rows, key, time, earlier in (
        (json.loads(sent["edgepv/roof/evcc"]), "start", "T10:00", "T06:00"),
        (
            entities["sensor.edgepv_roof_today"][1]["detailedForecast"],
            "period_start",
            "T12:00",
            "T08:00",
        ),
        (past, "period_end", "T10:30", "T06:30"),
    ):
        measured, unknown = (next(row for row in rows if at in row[key]) for at in (time, earlier))
        assert "past_weather" not in measured and unknown["past_weather"] is True
    assert entities["sensor.edgepv_roof_tomorrow"][1]["basis"] == "season"


def test_home_assistants_series_change_only_when_it_matters():
    first = snapshot_at("2026-06-01T08:00Z")
    outputs, topic = ems.EmsOutputs(first.config), "edgepv/roof/home-assistant/today"

    def sent(now, power_w):
        snapshot = with_power(snapshot_at(now), lambda s: 0.0 * s + power_w)
        return json.loads(dict(outputs.messages(snapshot))[topic])["kwh"]

    assert sent("2026-06-01T08:00Z", 1000) == 24
    assert sent("2026-06-01T08:25Z", 1010) == 24
    assert sent("2026-06-01T08:25Z", 1100) == 26.4
    assert sent("2026-06-01T08:30Z", 1110) == 26.64


def test_discovery_has_sensors_for_the_best_window_the_arrays_and_the_losses():
    arrays = "".join(f'[[array]]\nkwp = 2\nname = "{name}"\n' for name in ("Süd", "süd"))
    snapshot = replace(
        snapshot_at("2026-06-01T20:00Z", more=ALL_OUTPUTS + arrays),
        recent_days=(kept_day(29, lost={"snow": 3}), kept_day(30, lost={"outage": 8, "shade": 1})),
        warnings=(Notice("snow", "Snow."), Notice("dead", "No output.")),
    )
    summary = payloads.summary(snapshot)
    entities = consumers.home_assistant(retained(snapshot))
    found = {name.partition("edgepv_roof_")[2]: each for name, each in entities.items()}
    window = summary["best_windows"]["tomorrow"]["3h"]
    assert found["best_window_tomorrow"] == (window.pop("start"), window)
    assert found["best_window_today"] == (None, {})
    assert found["peak_power_tomorrow"][0] == summary["peaks"]["tomorrow"]["power_w"]
    assert found["array_sud_3_tomorrow"][0] == summary["arrays"][2]["tomorrow_kwh"]
    lost = [
        found[name][0] for name in ("expected_yesterday", "lost_yesterday", "lost_last_30_days")
    ]
    assert lost == [20, 8, 11] and found["lost_yesterday"][1]["date"] == "2026-05-31"
    assert found["problem"] == (
        "ON",
        {"warnings": [{"code": "dead", "message": "No output."}]},
    )


def test_any_site_name_gives_ids_that_home_assistant_takes():
    names = ["Süd-Dach", "屋根", "屋上", "a.b__c_", "_"]
    assert len(set(map(plain_id, names))) == len(names)
    snapshot = snapshot_at("2026-06-01T08:00Z")
    for name in names:
        config = replace(snapshot.config, site=replace(snapshot.site, name=name))
        sent = retained(replace(snapshot, config=config)) | {f"edgepv/{name}/status": b"online"}
        assert f"sensor.edgepv_{plain_id(name)}_today" in consumers.home_assistant(sent)


@pytest.mark.parametrize(("compass", "theirs"), [(180, 180), (135, -135), (270, 90), (0, 0)])
def test_solcasts_azimuth_counts_the_other_way(compass, theirs):
    snapshot = snapshot_at("2026-06-01T08:00Z")
    site = replace(snapshot.site, arrays=(replace(snapshot.site.arrays[0], azimuth=compass),))
    snapshot = replace(snapshot, config=replace(snapshot.config, site=site))
    assert ems.reply(snapshot, "/rooftop_sites", {})["sites"][0]["azimuth"] == theirs


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('format = "evc"', "did you mean 'evcc'"),
        ('format = "Predbat"', "home-assistant"),
        ('format = "evcc"\nurl = "http://127.0.0.1"', "belongs to"),
        ('format = "eos"\nurl = "127.0.0.1:8503"', "such as"),
        ('format = "eos"\ninterval_s = 15', "900 or 3600"),
        ('format = "evcc"\ninterval_s = 900', "belongs to"),
        ('format = "home-assistant"\ndiscovery_prefix = "ha/#"', "such as"),
    ],
)
def test_a_wrong_table_says_how_to_mend_it(table, words):
    with pytest.raises(InputError, match=words):
        parse_config(f"{SITE}[[output]]\n{table}", Path())
