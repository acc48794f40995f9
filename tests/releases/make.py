"""Make what this version of edgepv stores, from simulated data, for every later one to open.

    python -m tests.releases.make

It writes tests/releases/VERSION/, and needs mosquitto and the extras `train` and `neural`. Run it
before a release, and never for a version that is out. The signing keys are thrown away.
"""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from edgepv import __version__
from edgepv.backup.making import make_backup
from edgepv.bundles import read_manifest
from edgepv.bundles.store import ModelStore
from edgepv.config import load_config
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.daemon.state.learning import FILE_NAME as LEARNED_FILE
from edgepv.demo import open_meteo, roof
from edgepv.history.store import Store, read_history
from edgepv_ota import repository
from edgepv_ota.channels import Channel, Release, group_channel, site_channel
from edgepv_ota.keys import ANCHOR, load_key
from edgepv_ota.updater import Gateway, update
from edgepv_training.group.fit import fit_group
from edgepv_training.group.members import Member
from edgepv_training.site.fit import Options, fit_bundle
from tests.support.broker import Broker, wait_until
from tests.support.daemon import METER_TOPIC, config_text
from tests.support.daemon import Gateway as Daemon
from tests.support.simulated_sites import simulated_sites

START_S = parse_time("2026-05-01")
NOW_S = START_S + 28 * DAY_S + 14 * HOUR_S  # a morning
SITE = f'{roof.SITE_TOML}\n[update]\nurl = "repo"\ntrusted_root = "keys/{ANCHOR}"\n'
# Signed in 1970 for a thousand years, so that no clock is too early or too late for it.
TERM = repository.Term(0, 1000 * 365 * DAY_S)
# Each is trained a day later than the one before, which gives it a name of its own.
BUNDLES = {
    "trees": Options("xgboost"),
    "withdrawn": Options("none"),
    "networks": Options("lstm", blend=True, reconcile=True),
}


def simulate():
    """With a second, gloomier weather service, so that there is something to blend."""
    world = roof.simulate(START_S, START_S + 29 * DAY_S)
    runs = []
    for run in world.runs:
        gloomy = {"ghi_w_m2": (0.8 * run.fields["ghi_w_m2"]).round()}
        runs += [run, replace(run, source="met-norway", fields=gloomy)]
    return world.readings, [run for run in runs if run.issue_s <= NOW_S]


def group_bundle():
    """Of roofs that give far less than physics says, so that its priors earn their place."""
    members = [
        Member(each.site, replace(each.readings, power_w=0.7 * each.readings.power_w), each.runs)
        for each in simulated_sites(3, 60)
    ]
    return fit_group(members, Options("xgboost")).data


def offer(folder, keys, change):
    """Sign the channels as `change` leaves them, and let the gateway update."""
    repo = repository.load(folder / "repo", keys)
    channels = {**repo.channels, **change(repo)}
    repository.commit(repo, channels, load_key(keys, "signing", repo.root), TERM)
    site_file = folder / "site.toml"
    config = load_config(site_file)
    outcome = update(Gateway(config.site, config.update, site_file, folder / "state"), NOW_S)
    assert outcome.result in ("installed", "rolled_back"), outcome.message


def publish(folder, keys, site, bundles):
    """Three releases, with a withdrawal, a rotation of both keys and a group among them."""
    repository.create(folder / "repo", keys, keys, TERM)
    (folder / "keys").mkdir()
    shutil.copy(keys / ANCHOR, folder / "keys")
    own = site_channel(site.name)
    for kind, data in bundles.items():
        release = Release.of(read_manifest(data).name, data)

        def add(repo, data=data, release=release):
            repository.add_file(repo, release.target, data)
            return {
                own: repo.channels.get(own, Channel()).with_release(release),
                group_channel("valley"): Channel((replace(release, share_pct=50),)),
            }

        offer(folder, keys, add)
        if kind == "withdrawn":
            offer(folder, keys, lambda repo, bad=release: {own: repo.channels[own].without(bad)})
            repository.rotate(repository.load(folder / "repo", keys), keys, keys, True, TERM)


def run_daemon(folder, work, readings, runs):
    """It learns the history, fetches the weather, reads a meter and stops. Returns its figures."""
    newest = [run for run in runs if run.source == "open-meteo"][-1:]
    with Broker() as broker, open_meteo.serve(lambda: newest) as url:
        text = config_text(broker, url, site=SITE)
        with Daemon(work, broker, text, NOW_S, sun=False) as daemon:
            daemon.state.symlink_to(folder / "state")
            daemon.start()
            wait_until(lambda: daemon.advance(0) or (daemon.state / LEARNED_FILE).exists(), "", 900)
            for power_w in readings.between(NOW_S, NOW_S + 3 * SLOT_S).power_w:
                daemon.produce(power_w)
            health, summary = daemon.latest("health"), daemon.latest("summary")
            assert daemon.stop() == 0
            return daemon.now_s, health, summary


def make(folder, work):
    (folder / "site.toml").write_text(f'weather = []\n{SITE}\n[[meter]]\ntopic = "{METER_TOPIC}"\n')
    site, state = load_config(folder / "site.toml").site, folder / "state"
    readings, runs = simulate()
    with Store(state, write=True) as store:
        store.record([readings.between(0, NOW_S)], runs)
    bundles = {
        kind: fit_bundle(site, readings, runs, options, until_s=NOW_S - (2 - n) * DAY_S).data
        for n, (kind, options) in enumerate(BUNDLES.items())
    }
    publish(folder, work / "keys", site, bundles)
    now_s, health, summary = run_daemon(folder, work / "daemon", readings, runs)
    names = {kind: read_manifest(data).name for kind, data in bundles.items()}
    assert ModelStore(state).current().name == health["model"] == names["networks"]
    for kind in ("trees", "networks"):
        (folder / f"{kind}.bundle").write_bytes(bundles[kind])
    (folder / "group.bundle").write_bytes(group_bundle())
    make_backup(folder / "site.toml", state, folder / "roof.backup", with_secrets=False)
    stored, stored_runs = read_history(state)
    for index in state.glob("history.db-*"):  # which that reading left, empty
        index.unlink()
    facts = {
        "now_s": now_s,
        "readings": len(stored.time_s),
        "sum_w": round(stored.power_w.sum()),
        "runs": len(stored_runs),
        "days_learned": health["days_learned"],
        "tomorrow_kwh": summary["tomorrow_kwh"],
        "names": names,
    }
    (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")


def main():
    target = Path(__file__).with_name(__version__)
    with tempfile.TemporaryDirectory() as work:
        (folder := Path(work, "release")).mkdir()
        make(folder, Path(work))
        shutil.rmtree(target, ignore_errors=True)
        shutil.move(folder, target)
    print(f"wrote {target}")


if __name__ == "__main__":
    main()
