"""`fleet fit` and `fleet forecast`, as an operator runs them."""

import json
import shutil
from dataclasses import replace
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest

from edgepv.bundles import read_bundle
from edgepv.core.times import DAY_S, HOUR_S, format_time
from edgepv_training.cli import main
from edgepv_training.fleet.cluster import plain
from edgepv_training.fleet.data.folder import write_fleet
from edgepv_training.fleet.region.model import read_model, write_model
from tests.support.broker import Broker
from tests.support.updates import Office

pytestmark = pytest.mark.slow

SITES = ["sim0", "sim1", "sim2", "sim3"]


@pytest.fixture(scope="module")
def now_s(valley):
    """A morning after the fit."""
    return valley.end_s - DAY_S + 9 * HOUR_S


@pytest.fixture
def forecast(now_s, tmp_path):
    def run(folder, models, *more):
        out = tmp_path / "forecast.csv"
        words = ["--model", models, "--now", format_time(now_s), "--workers", 1, "--out", out]
        assert main(["fleet", "forecast", *map(str, [folder, *words, *more])]) == 0
        return pd.read_csv(out).set_index(["site", "time"])

    return run


def outputs(table):
    return list(table.index.unique("site"))


def assert_adds_up(table):
    power_w = table["power_w"].unstack("site")
    for prefix in ("sim", "region/"):
        np.testing.assert_allclose(
            power_w.filter(like=prefix).sum(axis=1), power_w["total"], atol=1
        )
    assert (table["p10_w"] >= 0).all()
    assert (table[["p10_w", "p50_w", "p90_w"]].diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_fit_writes_a_sound_bundle_for_each_good_site(valley, models):
    names = sorted(path.name for path in models.iterdir())
    assert names == ["fleet.model", *(f"{site}.bundle" for site in SITES), "states"]
    bundles = [read_bundle(models / f"{site}.bundle", valley.site(site)) for site in SITES]
    assert all(bundle.hour_models and bundle.near_models for bundle in bundles)
    assert any(bundle.neighbours for bundle in bundles)


def test_the_folder_goes_straight_to_ota_publish(models, tmp_path):
    office = Office(tmp_path)
    assert office.run("publish", models) == 0
    published = {path.read_bytes() for path in office.repo.rglob("*") if path.is_file()}
    assert all((models / f"{site}.bundle").read_bytes() in published for site in SITES)


def test_sites_and_sub_regions_add_up_to_the_total(folder, models, forecast, now_s, caplog):
    table = forecast(folder, models)
    assert outputs(table) == [*SITES, "region/1", "region/2", "total"]
    assert table.loc["total"].index[[0, -1]].tolist() == [
        format_time(now_s + h * HOUR_S) for h in (0, 71)
    ]
    assert table.loc["total", "power_w"].max() > 3000
    assert_adds_up(table)
    assert "sim4: left out" in caplog.text


def test_the_total_has_the_band_that_the_fit_calibrated(folder, models, forecast, tmp_path):
    fit = read_model(models)
    assert set(fit.stretch) == {"region/1", "region/2", "total"}
    assert fit.stretch["total"] != (1, 1)
    narrow = shutil.copytree(models, tmp_path / "narrow")
    write_model(narrow, replace(fit, stretch={"total": (0.2, 0.2)}))
    width_w = forecast(folder, narrow).eval("p90_w - p10_w").groupby("site").sum()
    assert width_w["total"] / width_w[SITES].sum() == pytest.approx(0.2, abs=0.02)


def test_the_latest_days_suffice_and_the_future_is_not_seen(
    valley, folder, models, forecast, now_s, tmp_path
):
    write_fleet(tmp_path / "latest", valley.between(now_s - 4 * DAY_S, now_s))
    pd.testing.assert_frame_equal(forecast(tmp_path / "latest", models), forecast(folder, models))


def test_members_may_join_and_leave_after_the_fit(valley, models, forecast, tmp_path):
    kept = valley.select(SITES[1:])
    new = replace(valley.members[0], name="sim-new")
    power_w = np.vstack([kept.power_w, valley.power_w[0]])
    power_w[-1, : -48 * 3] = np.nan
    write_fleet(tmp_path / "now", replace(kept, members=(*kept.members, new), power_w=power_w))
    table = forecast(tmp_path / "now", models)
    assert outputs(table)[:4] == [*SITES[1:], "sim-new"]
    assert table.loc["sim-new", "power_w"].max() > 0.1 * new.capacity_w
    assert_adds_up(table)


def test_a_damaged_bundle_or_state_costs_only_itself(folder, models, forecast, tmp_path, caplog):
    copy = shutil.copytree(models, tmp_path / "copy")
    (copy / "sim0.bundle").write_bytes(b"rubbish")
    (copy / "states" / "sim1.state").write_bytes(b"rubbish")
    table, valid = forecast(folder, copy), forecast(folder, models)
    assert "sim0: its bundle is not used" in caplog.text
    assert "sim1: it learns anew" in caplog.text
    pd.testing.assert_frame_equal(table.loc["sim2"], valid.loc["sim2"])
    assert table.loc["total", "power_w"].sum() == pytest.approx(
        valid.loc["total", "power_w"].sum(), rel=0.1
    )


def test_the_total_reaches_a_real_broker_in_a_site_s_form(folder, models, forecast, tmp_path):
    schema = json.loads((files("edgepv.outputs") / "schema.json").read_text())
    with Broker(users={"operator": "a secret"}) as broker:
        (tmp_path / "password").write_text("a secret\n")
        (tmp_path / "region.toml").write_text(
            f'[region]\nname = "valley"\ntimezone = "Europe/Zurich"\n\n{broker.toml}'
            'username = "operator"\npassword_file = "password"\n'
        )
        table = forecast(folder, models, "--step", "15min", "--publish", tmp_path / "region.toml")
        late = broker.client("edgepv/#")
        days, hours = (late.next(f"edgepv/valley/{topic}") for topic in ("forecast", "nowcast"))
    for message, kind in ((days, "forecast"), (hours, "nowcast")):
        assert (message.retain, message.qos) == (True, 1)
        jsonschema.validate(message.json, {"$defs": schema["$defs"], "$ref": f"#/$defs/{kind}"})
    slots = pd.DataFrame(days.json["slots"]).set_index("start")
    assert slots.index[0] == "2025-03-29T23:00:00Z"
    written = table.loc["total", ["power_w", "p10_w", "p50_w", "p90_w"]]
    np.testing.assert_allclose(slots.loc[written.index, written.columns], written, atol=0.6)
    fine_w = np.array([slot["power_w"] for slot in hours.json["slots"]])
    np.testing.assert_allclose(fine_w.reshape(24, 3).mean(axis=1), written["power_w"][:24], atol=1)


def test_networks_move_the_forecast_and_it_still_adds_up(
    fit_words, folder, models, forecast, tmp_path, capsys
):
    pytest.importorskip("tensorflow")
    methods = ["--method", "attention-ts", "--method", "blend", "--gap", "none"]
    out = tmp_path / "networks"
    assert main([*fit_words[:5], *methods, "--out", str(out), "--workers", "1"]) == 0
    assert "day ahead, the total: blend" in capsys.readouterr().out
    fit, table = read_model(out), forecast(folder, out)
    assert_adds_up(table)
    totals_w = {}
    for name, changes in (
        ("sites", {"day": None, "near": None}),
        ("network", {"day_share": 1.0, "near": None}),
    ):
        write_model(out, replace(fit, **changes))
        totals_w[name] = forecast(folder, out).loc["total", "power_w"].to_numpy()
    found_w = table.loc["total", "power_w"].to_numpy()
    assert np.abs(found_w - totals_w["sites"])[0] > 10  # the graph network's doing
    assert np.abs(totals_w["network"] - totals_w["sites"])[6:].max() > 100
    np.testing.assert_allclose(found_w[6:], sum(totals_w.values())[6:] / 2, atol=1)


def test_the_default_is_what_validates_best(valley, tmp_path, capsys):
    write_fleet(tmp_path, valley.select(SITES[:2]).until(valley.start_s + 22 * DAY_S))
    assert (
        main(["fleet", "fit", str(tmp_path), "--out", str(tmp_path / "m"), "--workers", "1"]) == 0
    )
    lines = capsys.readouterr().out.splitlines()
    first = lines.index("day ahead, the total: sites")
    assert [line.split()[0] for line in lines[first + 2 : first + 4]] == ["sites", "yesterday"]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "holds no fleet.model"),
        (b"", "damaged"),
        (plain.dump({"format": 1, "fit": plain.dump([1])}), "not a fleet model"),
        (plain.dump({"format": 2, "fit": b""}), "upgrade edgepv"),
    ],
    ids=["missing", "empty", "other", "newer"],
)
def test_a_model_that_cannot_be_read_is_named(folder, tmp_path, capsys, content, said):
    if content is not None:
        (tmp_path / "fleet.model").write_bytes(content)
    assert main(["fleet", "forecast", str(folder), "--model", str(tmp_path)]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["forecast", "--step", "7min"], "--step must be"),
        (["forecast", "--horizon", "8d"], "at most 7 days"),
        (["forecast", "--now", "2030-01-01"], "no site has a reading"),
        (["forecast", "--now", "2020-01-01"], "no site has a reading"),
        (["fit", "--method", "htcnn"], "htcnn-a"),
        (["fit", "--method", "star", "--method", "auto"], "at most one"),
        (["fit", "--until", "2020-01-01"], "the readings begin on 2025-03-01"),
        (["fit", "--regions", "0"], "--regions must be"),
    ],
)
def test_a_wrong_call_says_why(folder, models, tmp_path, capsys, words, said):
    needed = ["--model", models] if words[0] == "forecast" else ["--out", tmp_path]
    assert main(["fleet", words[0], *map(str, [folder, *needed]), *words[1:]]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[mqtt]\nhots = 'x'", "host"),
        ("[region]\nname = 'a/#'", "[region]"),
        ("[region]\ntimezone = 'Mars'", "[region]"),
        ("[region", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_region_s_file_is_named(folder, models, tmp_path, capsys, text, said):
    (tmp_path / "region.toml").write_text(text)
    words = [folder, "--model", models, "--publish", tmp_path / "region.toml"]
    assert main(["fleet", "forecast", *map(str, words)]) == 2
    assert said in capsys.readouterr().err
