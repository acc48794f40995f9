"""The child process of `trial`. It reads a bundle from stdin, and prints a verdict."""

import json
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from edgepv.bundles import Bundle, load_bundle
from edgepv.bundles.comparison import JUDGED_DAYS, compare, compare_priors, nonsense, wrong_energy
from edgepv.bundles.store import ModelStore
from edgepv.bundles.trial import Trial, Verdict
from edgepv.config import load_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.grid import coarsen
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR, parse_time
from edgepv.forecaster.replay import training_examples
from edgepv.history.store import FILE_NAME, Store
from edgepv.models.daylight import solar_day_start
from edgepv.models.trained.inputs import HISTORY_HOURS, TrainingExample
from edgepv.physics.power import clear_sky_w

# This much history lets a new forecaster learn the roof before the days that are judged.
REPLAYED_S = 120 * DAY_S
_LEAST_FULL_LOAD_HOURS = 3
_EQUINOX_S = parse_time("2026-03-20")


def examine(data: bytes, trial: Trial) -> Verdict:
    site = load_config(trial.site_file).site if trial.site_file else None
    try:
        bundle = load_bundle(data)
        if site and not trial.any_site:
            bundle.manifest.check_site(site)
        bundle.self_test()
    except EdgepvError as error:
        # Not final: an upgrade of edgepv or a mended config may change this.
        return Verdict(False, str(error))
    if site is None:
        return Verdict(True, "it passed its test vectors")

    alone = days = _history(site, trial.state)
    comparisons = []
    if bundle.regression_prior:
        if fault := _first_day_fault(site, bundle):
            return Verdict(False, fault, final=True)
        days = _history(site, trial.state, bundle)
        comparisons += compare_priors(bundle, days, alone)
    recent = days[-JUDGED_DAYS:]
    expected_pu = sum(day.hours.own_pu[HISTORY_HOURS:].sum() for day in recent)
    probe = recent if expected_pu >= _LEAST_FULL_LOAD_HOURS else _clear_days(site)
    if (fault := nonsense(bundle, probe)) is not None:
        return Verdict(False, fault, final=True)
    comparisons += compare(bundle, _serving(ModelStore(trial.state)), days)
    for comparison in comparisons:
        if comparison.clearly_worse:
            return Verdict(False, f"it is clearly worse: {comparison}", final=True)
    # Its error on days that it was trained on would flatter it.
    unseen = [comparison for comparison in comparisons if not comparison.trained_on]
    if not unseen:
        return Verdict(True, "it passed its checks, with no unseen day to compare it on")
    return Verdict(True, str(unseen[0]))


def _first_day_fault(site: Site, bundle: Bundle) -> str | None:
    """Describe any absurd forecast that the prior would give on a new gateway's first day."""
    expected_pu = _clear_days(site)[0].hours.own_pu
    for source in bundle.regression_prior.weights if bundle.regression_prior else ():
        first_pu = _clear_days(site, source, bundle)[0].hours.own_pu
        if fault := wrong_energy(
            f"for {source!r}", first_pu[HISTORY_HOURS:], expected_pu[HISTORY_HOURS:]
        ):
            return fault
    return None


def _history(site: Site, state: Path, bundle: Bundle | None = None) -> list[TrainingExample]:
    if not (state / FILE_NAME).exists():
        return []
    with Store(state) as store:
        if (span_s := store.span_s()) is None:
            return []
        start_s, end_s = span_s[1] - REPLAYED_S, span_s[1]
        readings, runs = store.readings(start_s), list(store.runs(start_s))
    return training_examples(site, readings, runs, end_s, bundle)


def _clear_days(
    site: Site, source: str = "clear", bundle: Bundle | None = None
) -> list[TrainingExample]:
    """Return simulated clear days, for a gateway with no history or too little light in it."""
    from edgepv.physics.ephemeris import compute_sun  # slow to import, and not always needed

    start_s = solar_day_start(_EQUINOX_S, site.longitude)
    end_s = start_s + 3 * DAY_S
    sun = compute_sun(site, start_s, end_s)
    readings = Readings(np.arange(start_s, end_s, SLOT_S), SLOT_S, clear_sky_w(site, sun))
    hours_s = np.arange(start_s, end_s, HOUR_S)
    fields = {
        "ghi_w_m2": coarsen(sun.ghi_clear, SLOTS_PER_HOUR),
        "cloud_cover_pct": np.zeros(len(hours_s)),
        "temp_c": np.full(len(hours_s), 15.0),
    }
    run = WeatherRun(source, start_s, hours_s, HOUR_S, fields)
    return training_examples(site, readings, [run], end_s, bundle)


def _serving(store: ModelStore) -> Bundle | None:
    model = store.current()
    data = store.read(model) if model else None
    with suppress(InputError):
        return load_bundle(data) if data else None
    return None


def main() -> None:
    fields = json.loads(sys.argv[1])
    site_file = fields["site_file"] and Path(fields["site_file"])
    trial = Trial(site_file, Path(fields["state"]), fields["any_site"])
    with np.errstate(all="ignore"):
        verdict = examine(sys.stdin.buffer.read(), trial)
    print(json.dumps(asdict(verdict)))


if __name__ == "__main__":
    main()
