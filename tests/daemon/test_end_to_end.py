"""A real site, from training to the EMS."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import read_bundle, read_manifest
from edgepv.cli import main
from edgepv.core.times import DAY_S, HOUR_S, format_date, parse_time
from edgepv.demo.open_meteo import encode
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.evaluation.scoring import score, yesterday
from edgepv.history.folder import read_folder
from edgepv.history.store import Store
from tests.support.daemon import Gateway, codes, config_text
from tests.support.shared import shared_path
from tests.support.weather_server import Canned, WeatherServer

pytestmark = pytest.mark.slow

TRAINED_UNTIL_S = parse_time("2012-06-30")  # the first 90 days
LIVE_DAYS = 14


@pytest.fixture(scope="module")
def folder():
    return read_folder(shared_path("data/sites/gefcom-2"))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    pytest.importorskip("xgboost")
    from edgepv_training.cli import main as train

    out = tmp_path_factory.mktemp("bundles")

    def fit(gap):
        if not (out / gap).exists():
            words = ["fit", shared_path("data/sites/gefcom-2"), "--out", out / gap, "--gap", gap]
            assert train([*map(str, words), "--until", format_date(TRAINED_UNTIL_S)]) == 0
        return out / gap

    return fit


def skill(folder, forecasts):
    ours, theirs = (
        score(folder.site, folder.readings, each).rmse_pct
        for each in (forecasts, yesterday(folder.readings, forecasts))
    )
    print(f"RMSE {ours:.2f} % of kWp; yesterday {theirs:.2f} %")
    return 1 - ours / theirs


def backtested(path, bundle, out):
    """Power, P10 and P90 by `edgepv backtest`, for the live days."""
    days = map(format_date, (TRAINED_UNTIL_S, TRAINED_UNTIL_S + (LIVE_DAYS - 1) * DAY_S))
    words = ["backtest", path, "--model", bundle, "--out", out, "--step", "15min"]
    assert main([*map(str, words), "--from", next(days), "--to", next(days)]) == 0
    with out.open() as file:
        return table(csv.DictReader(file))


def table(slots):
    return np.array([[float(slot[k]) for k in ("power_w", "p10_w", "p90_w")] for slot in slots])


def test_the_subscriber_gets_the_backtest_s_forecasts(folder, fitted, broker, tmp_path):
    site_path, bundle = shared_path("data/sites/gefcom-2"), fitted("xgboost")
    runs = {run.issue_s: replace(run, source="open-meteo") for run in folder.runs}
    power_w = dict(zip(folder.readings.time_s.tolist(), folder.readings.power_w, strict=True))

    def archive(_):
        """The archive has one run a day. In between, the service asks for patience."""
        if gateway.now_s in runs:
            return Canned(200, encode([runs[gateway.now_s]]))
        return Canned(503, headers={"Retry-After": str(max(-gateway.now_s % DAY_S - 600, 1))})

    with WeatherServer() as server:
        server.script(archive)
        meter = 'topic = "solar/power"\nhold_s = 3600'
        site = (site_path / "site.toml").read_text()
        text = config_text(broker, server.url, site=site, meter=meter)
        with Gateway(tmp_path, broker, text, TRAINED_UNTIL_S, sun=False) as gateway:
            place = [str(gateway.config), "--state", str(gateway.state)]
            assert main(["model", "install", str(bundle), "--site", *place]) == 0
            with Store(gateway.state, write=True) as store:
                store.import_history(
                    [folder.readings.between(0, TRAINED_UNTIL_S)],
                    [run for run in runs.values() if run.issue_s < TRAINED_UNTIL_S],
                )
            gateway.start()
            gateway.next("health", lambda h: h["days_learned"] > 80 and not codes(h))
            received = []
            for _ in range(LIVE_DAYS):
                forecast = gateway.latest("forecast")
                assert forecast["basis"]["weather_age_s"] == 0
                assert forecast["basis"]["model"] == read_manifest(bundle.read_bytes()).name
                received += [s for s in forecast["slots"] if s["start"] >= forecast["issued"]][:96]
                gateway.ems.forget()
                for _ in range(24):
                    gateway.measure(power_w[gateway.now_s])
                    gateway.advance(HOUR_S)
            assert not {"pandas", "scipy", "xgboost", "pvlib"} & set(gateway.ask("modules"))
            assert gateway.stop() == 0
            assert main(["export", *place, "--out", str(tmp_path / "exported")]) == 0

    # On what the gateway was told, they are equal to the payload's whole watts.
    ours = table(received)
    told = backtested(tmp_path / "exported", bundle, tmp_path / "told.csv")
    original = backtested(site_path, bundle, tmp_path / "original.csv")
    np.testing.assert_allclose(ours, told, atol=0.6)
    # Open-Meteo's form gives clouds at instants, which cannot carry every series of hourly means.
    assert np.sqrt(np.mean((ours - original) ** 2)) < 0.003 * folder.site.capacity_w

    time_s = TRAINED_UNTIL_S + HOUR_S * np.arange(24 * LIVE_DAYS)
    hourly_w = ours[:, 0].reshape(-1, 4).mean(axis=1)
    assert skill(folder, Forecasts(time_s // DAY_S * DAY_S, time_s, HOUR_S, hourly_w)) >= 0.3


@pytest.mark.parametrize("gap", ["xgboost", "lstm"])
def test_the_margin_holds_over_the_rest_of_the_data(folder, fitted, gap):
    if gap == "lstm":
        pytest.importorskip("tensorflow")
    bundle, schedule = read_bundle(fitted(gap), folder.site), Schedule(from_s=TRAINED_UNTIL_S)
    assert bundle.hour_models
    forecasts = backtest(folder.site, folder.readings, folder.runs, schedule, bundle)
    assert skill(folder, forecasts) >= 0.3
