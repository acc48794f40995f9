"""The daemon's child: reads a job on stdin, and writes the result to stdout."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgepv.account.days import Replay
from edgepv.bundles import load_bundle
from edgepv.core.site import Site, site_from_json
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.store import Store, StoreError
from edgepv.models.roof.earlier import earlier_from_json
from edgepv.physics.ephemeris import compute_sun, sun_source


def sun(site: Site, start_s: int, end_s: int) -> bytes:
    return compute_sun(site, start_s, end_s).to_bytes()


def relearn(site: Site, state: str, until_s: int, bundle: str | None, earlier: list[Any]) -> bytes:
    """Replay the stored history as a backtest does, and return the learned state.

    The replayed days are also written to the store's account of energy.
    """
    os.nice(10)
    models = load_bundle(Path(bundle).read_bytes()) if bundle else None
    forecaster = Forecaster(site, sun_source(site), models, earlier=earlier_from_json(earlier))
    replay = Replay()
    forecaster.on_day = replay.add
    with Store(Path(state)) as store:
        forecaster.published_dates = {day.date for day in store.days() if not day.replayed}
        feed(forecaster, store.readings(0, until_s), store.runs(0, until_s), until_s)
    # The learned state is of use even if the disk is full. The daemon warns of a full disk itself.
    with suppress(StoreError), Store(Path(state), write=True) as store:
        store.renew_days(replay.days)
    return forecaster.save()


def main() -> None:
    job = json.load(sys.stdin)
    job["site"] = site_from_json(job["site"])
    is_sun = job.pop("name") == "sun"
    sys.stdout.buffer.write(sun(**job) if is_sun else relearn(**job))


if __name__ == "__main__":
    main()
