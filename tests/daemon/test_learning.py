"""What was learned outlives a restart, and is learned anew when it has to be."""

import io
import signal
import zipfile

import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, HOUR_S, format_time
from edgepv.history.store import Store
from tests.support import weather_days
from tests.support.daemon import START_S, codes


def relearned(gateway, days):
    return gateway.next("health", lambda h: h["days_learned"] == days and not h["warnings"])


def test_after_a_restart_the_forecast_is_what_it_was(make_gateway):
    gateway = make_gateway(history_days=3, text={"meter": 'topic = "solar/power"\nhold_s = 3600'})
    gateway.start()
    for _ in range(28):
        gateway.measure(weather_days.power_w(gateway.now_s + HOUR_S / 2))
        gateway.advance(HOUR_S)
    before = gateway.latest("forecast")
    assert gateway.stop() == 0
    assert gateway.start()["days_learned"] == 4
    after = gateway.latest("forecast")
    assert after["basis"] == before["basis"]
    for old, new in zip(before["slots"], after["slots"], strict=True):
        assert new == pytest.approx(old, abs=1)
    assert "anew" not in gateway.log


@pytest.mark.slow
def test_history_that_is_imported_beside_the_daemon_is_learned(gateway):
    gateway.produce(700, slots=2)
    span = (START_S - 20 * DAY_S, START_S + HOUR_S)
    with Store(gateway.state, write=True) as store:
        store.import_history([weather_days.readings(*span)], weather_days.runs(span[0], START_S))
    gateway.next("health", lambda health: "relearning" in codes(health))
    health = relearned(gateway, 20)
    assert health["accuracy"]["skill_pct"] > 30 and health["reading_age_s"] == 0
    assert gateway.stored()[START_S] == 700
    assert "pvlib" not in gateway.ask("modules")

    assert gateway.stop() == 0
    assert gateway.start()["days_learned"] == 20
    gateway.advance(0)
    assert gateway.log.count("Learning from the imported history") == 1


@pytest.mark.slow
def test_a_changed_site_and_a_damaged_state_are_learned_from_the_history(make_gateway):
    gateway = make_gateway(history_days=12)
    gateway.start()
    gateway.kill()  # a relearning that is cut short begins again
    gateway.start()
    relearned(gateway, 12)
    right_kwh = gateway.latest("summary")["tomorrow_kwh"]

    gateway.config.write_text(gateway.config.read_text().replace("tilt = 30", "tilt = 35"))
    gateway.signal(signal.SIGHUP)
    gateway.next("health", lambda health: "relearning" in codes(health))
    relearned(gateway, 12)
    before = gateway.latest("summary")
    assert before["tomorrow_kwh"] == pytest.approx(right_kwh, rel=0.05)
    assert gateway.stop() == 0

    (gateway.state / "learner.state").write_bytes(b"PK")
    gateway.start()
    gateway.next("health", lambda h: h["days_learned"] == 12 and codes(h) == {"learner_damaged"})
    assert gateway.latest("summary") == before


@pytest.mark.slow
def test_added_panels_count_from_the_next_forecast_on_and_after_a_restart(make_gateway):
    gateway = make_gateway(history_days=12)
    gateway.start()
    relearned(gateway, 12)
    larger_kwh = pytest.approx(1.6 * gateway.latest("summary")["tomorrow_kwh"], rel=0.1)

    gateway.config.write_text(gateway.config.read_text().replace("kwp = 5", "kwp = 8"))
    gateway.signal(signal.SIGHUP)
    gateway.next("health", lambda health: "relearning" in codes(health))
    assert gateway.latest("summary")["tomorrow_kwh"] == larger_kwh
    relearned(gateway, 12)
    assert gateway.stop() == 0
    gateway.start()
    assert gateway.latest("summary")["tomorrow_kwh"] == larger_kwh


FAILING_CHILD = """
from edgepv.daemon.state import learning
learning._RELEARN_LIMIT_S = 0.001
"""


@pytest.mark.slow
def test_a_relearning_that_keeps_failing_is_given_up_and_reported(make_gateway):
    gateway = make_gateway(history_days=12)
    gateway.start(prelude=FAILING_CHILD)
    health = gateway.next("health", lambda health: codes(health) == {"relearning_failed"})
    assert health["days_learned"] >= 3
    assert (gateway.state / "learner.state").exists()


def test_a_learned_state_that_gives_no_forecast_does_not_crash_every_start(make_gateway):
    gateway = make_gateway(history_days=3)
    gateway.start()
    gateway.advance(0)
    before = gateway.latest("summary")
    assert gateway.stop() == 0
    path, poisoned = gateway.state / "learner.state", io.BytesIO()
    with zipfile.ZipFile(path) as sound, zipfile.ZipFile(poisoned, "w") as archive:
        for name in sound.namelist():
            data = sound.read(name)
            archive.writestr(name, b"\xff" * len(data) if name.startswith("day_ahead") else data)
    path.write_bytes(poisoned.getvalue())
    assert codes(gateway.start()) == {"learner_damaged"}
    assert gateway.latest("summary") == before


@pytest.mark.slow
def test_an_export_that_is_imported_while_it_is_stopped_is_learned_at_the_start(gateway):
    assert gateway.stop() == 0
    past = weather_days.readings(START_S - 12 * DAY_S, START_S)
    rows = (f"{format_time(t)},{w}" for t, w in zip(past.time_s, past.power_w, strict=True))
    export = gateway.config.with_name("portal.csv")
    export.write_text("\n".join(["Time,Power (W)", *rows]))
    words = ["import", gateway.config, export, "--state", gateway.state, "--no-weather"]
    assert main(list(map(str, words))) == 0
    gateway.start()
    assert relearned(gateway, 12)["weather_age_s"] == 0
