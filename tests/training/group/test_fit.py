"""A group's bundle, from simulated roofs whose weather source promises far too much light."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import archive, load_bundle, read_bundle
from edgepv.cli import main as edgepv
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv.history.folder import write_folder
from edgepv.history.store import Store
from edgepv.models.day_ahead.regression import SIZE
from edgepv.models.ridge import Ridge
from edgepv_training.cli import main
from edgepv_training.fleet.data.folder import write_fleet
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate
from edgepv_training.group import fit, validation
from edgepv_training.group.members import Member
from edgepv_training.group.priors import shared_weights
from edgepv_training.site.fit import Options
from edgepv_training.site.held_out import Gain
from tests.support.simulated_sites import END_S, simulated_sites
from tests.support.updates import Gateway, Office

pytestmark = pytest.mark.slow

UNTIL_S = END_S - 10 * DAY_S


@pytest.fixture(scope="module", autouse=True)
def few_weeks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit, "FITTED_WEEKS", 6)
        yield


@pytest.fixture(scope="module")
def roofs():
    return [
        replace(roof, readings=replace(roof.readings, power_w=0.7 * roof.readings.power_w))
        for roof in simulated_sites(4, 40)
    ]


@pytest.fixture(scope="module")
def folders(roofs, tmp_path_factory):
    paths = [tmp_path_factory.mktemp(roof.site.name) for roof in roofs]
    for path, roof in zip(paths, roofs, strict=True):
        write_folder(path, roof.toml, roof.readings, roof.runs)
    return paths


def train(*words):
    return main(["fit", *map(str, words)])


@pytest.fixture(scope="module")
def bundle(folders, tmp_path_factory):
    """Of the first three roofs, without the last ten days."""
    path = tmp_path_factory.mktemp("out") / "valley.bundle"
    assert train(*folders[:3], "--out", path, "--until", format_date(UNTIL_S)) == 0
    return path


def members(roofs):
    return [Member(roof.site, roof.readings, roof.runs) for roof in roofs]


def rmse_pct(roof, models, days, meter=True):
    readings = roof.readings.between(UNTIL_S, UNTIL_S + days * DAY_S)
    given = readings if meter else replace(readings, power_w=np.nan * readings.power_w)
    forecasts = backtest(roof.site, given, roof.runs, Schedule(), models)
    return scoring.score(roof.site, readings, forecasts).rmse_pct


@pytest.mark.parametrize(("days", "meter"), [(2, True), (10, False)])
def test_an_unseen_roof_is_better_in_its_first_days_and_with_no_meter(roofs, bundle, days, meter):
    new = roofs[3]
    models = read_bundle(bundle, new.site)
    assert rmse_pct(new, models, days, meter) < 0.8 * rmse_pct(new, None, days, meter)


def test_a_roof_unlike_the_group_outgrows_it(roofs, bundle):
    power_w = roofs[3].readings.power_w / 0.7
    site, readings = roofs[3].site, replace(roofs[3].readings, power_w=power_w)

    def bias_pct(from_day, to_day):
        start_s = int(readings.time_s[0])
        schedule = Schedule(from_s=start_s + from_day * DAY_S, to_s=start_s + to_day * DAY_S)
        alone, ours = (
            backtest(site, readings, roofs[3].runs, schedule, models).power_w.sum()
            for models in (None, read_bundle(bundle, site))
        )
        return 100 * (ours / alone - 1)

    assert bias_pct(0, 1) < -15
    assert abs(bias_pct(25, 40)) < 5


def test_it_names_no_member_and_no_place(roofs, bundle):
    content = archive.unpack(bundle.read_bytes())
    manifest = json.loads(content["manifest.json"])
    assert (manifest["place"], manifest["members"]) == (None, 3)
    assert manifest["trained_from_s"] % DAY_S == manifest["trained_until_s"] % DAY_S == 0
    assert not any(roof.site.name.encode() in data for roof in roofs for data in content.values())


def test_later_days_and_the_order_of_sites_change_nothing(roofs):
    def spoiled(roof):
        power_w = np.where(roof.readings.time_s >= UNTIL_S, 0.1, 1) * roof.readings.power_w
        return replace(roof, readings=replace(roof.readings, power_w=power_w))

    one = fit.fit_group(members(roofs[:2]), Options("none"), until_s=UNTIL_S)
    other = fit.fit_group(members(map(spoiled, roofs[1::-1])), Options("none"), until_s=UNTIL_S)
    assert one.data == other.data


def test_parts_are_scored_on_later_days_of_a_site_that_they_have_not_seen(roofs, monkeypatch):
    fitted_on, scored_on = [], []
    fit_parts, score_week = fit._fit_parts, fit.score_week

    def fitting(members, sums, weeks, options):
        last_s = max(day.hours.start_s + 48 * HOUR_S for week in weeks for day in week.examples)
        fitted_on.append((len(sums), last_s))
        return fit_parts(members, sums, weeks, options)

    def scoring_(losses, member, start_s, *more):
        scored_on.append((member.site.name, start_s, *fitted_on[-1]))
        score_week(losses, member, start_s, *more)

    monkeypatch.setattr(fit, "_fit_parts", fitting)
    monkeypatch.setattr(fit, "score_week", scoring_)
    fit.fit_group(members(roofs[:2]), Options("none"))
    assert {name for name, *_ in scored_on} == {roof.site.name for roof in roofs[:2]}
    assert all(sites == 1 and last_s <= start_s for _, start_s, sites, last_s in scored_on)


def with_gains(monkeypatch, *helping):
    names = ("regression-prior", "gap-trees", "mar", "band-prior", "quantile-trees")
    gains = {name: Gain("RMSE", 10, 9 if name in helping else 11) for name in names}
    monkeypatch.setattr(validation.Losses, "gains", lambda _: gains)
    monkeypatch.setattr(fit, "score_week", lambda *_: None)


def test_a_fleet_folder_is_a_group_and_what_does_not_help_is_left_out(
    tmp_path, monkeypatch, capsys
):
    fleet = simulate(Scenario(sites=3, days=28, step_s=3600, weather=True))
    fleet.power_w[2] = np.nan
    write_fleet(tmp_path, fleet)
    with_gains(monkeypatch, "gap-trees", "quantile-trees")
    assert train(tmp_path, "--out", tmp_path / "bundle") == 0
    out = capsys.readouterr().out
    assert "regression-prior left out: held-out RMSE is 11.000 with it and 10.000 without" in out
    assert f"{fleet.names[2]} is left out" in out
    parts = load_bundle((tmp_path / "bundle").read_bytes()).parts
    assert list(parts) == ["gap-trees", "quantile-trees"]
    for part in parts.values():  # thresholds are values of the rows, which must not show
        assert not {"sun_east", "sun_north", "sun_up"} & set(part.features)
        for name, values in part.arrays.items():
            assert not name.endswith("thresholds") or not (values * 64 % 1).any()


def test_no_bundle_is_written_if_nothing_helps(folders, tmp_path, monkeypatch, capsys):
    with_gains(monkeypatch)
    assert train(*folders[:2], "--out", tmp_path / "bundle", "--gap", "none") == 2
    assert "no part helped" in capsys.readouterr().err
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize(
    ("sites", "words", "cause"),
    [
        ((0, 0), (), "is given twice"),
        ((0, 1), ("--blend",), "holds no network"),
        ((0, 1), ("--until", "2026-05-01"), "needs two sites with 21 days"),
        ((0, 1), ("--until", "2020-01-01"), "needs two sites with 21 days"),
    ],
)
def test_a_wrong_group_is_named(folders, tmp_path, capsys, sites, words, cause):
    assert train(*(folders[i] for i in sites), "--out", tmp_path / "bundle", *words) == 2
    assert cause in capsys.readouterr().err


def test_a_long_history_counts_as_one_roof():
    def roof(gain, days):
        return Ridge(100.0 * days * np.eye(SIZE), 100.0 * days * gain * np.eye(SIZE)[0])

    assert shared_weights([roof(0.6, 1000), roof(1.4, 10)])[0] == pytest.approx(1, abs=0.01)


def test_it_travels_to_a_group_and_serves_a_gateway_that_knows_nothing(bundle, tmp_path, capsys):
    office = Office(tmp_path / "office")
    assert office.run("publish", bundle) == 2
    assert "with --group" in capsys.readouterr().err
    assert office.run("publish", bundle, "--group", "valley") == 0
    gateway = Gateway(tmp_path / "new", office, more='group = "valley"')
    assert gateway.update() == 0
    assert gateway.serving == load_bundle(bundle.read_bytes()).name


def test_it_is_tried_on_the_history_of_a_gateway_that_has_one(
    roofs, folders, bundle, tmp_path, capsys
):
    with Store(tmp_path, write=True) as store:
        store.import_history([roofs[3].readings.between(UNTIL_S, END_S)], roofs[3].runs)
    words = ["--site", str(folders[3] / "site.toml"), "--state", str(tmp_path)]
    assert edgepv(["model", "install", str(bundle), *words]) == 0
    assert "that it has not seen" in capsys.readouterr().out
