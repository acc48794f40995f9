"""The first forecast on the state that an earlier release has learned: docs/results/tested.md.

example:
  python -m benchmarks.upgrade
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import EIGHT, HOME, DayAheadCase, Row, print_table, run_parts, site_folder
from benchmarks.costs.release import program_s, released_source
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts
from edgepv.forecaster.forecaster import Forecaster
from edgepv.physics.ephemeris import sun_source

# Each release's version, its commit, and its module for backtests.
RELEASES = (
    ("0.1.0", "caa2b2a", "edgepv.backtest"),
    ("0.2.0", "e75d0b1", "edgepv.evaluation.backtest"),
)
CASES = (*EIGHT, HOME)
# The release replays a site. Every ten days it saves its state and its forecast for the next day.
_REPLAY = """
import pathlib, sys
import numpy as np
from {module} import Schedule, backtest
from edgepv.history.folder import read_folder
folder, out = read_folder(pathlib.Path(sys.argv[1])), pathlib.Path(sys.argv[2])
schedule = Schedule(864_000, int(sys.argv[3]), from_s=int(folder.readings.time_s[0]) + 2_592_000)
def save(forecaster, issue_s):
    forecast = forecaster.forecast(issue_s, end_s=issue_s + 86_400)
    np.save(out / str(issue_s), forecast.slots(3600).power_w)
    (out / f"{{issue_s}}.state").write_bytes(forecaster.save())
backtest(folder.site, folder.readings, folder.runs, schedule, before_issue=save)
"""


def _errors_pct(source: Path, module: str, case: DayAheadCase) -> tuple[int, float, float]:
    """Return the number of states, and the RMSE of the release's forecasts and of ours on them."""
    folder, path = site_folder(case.name), shared_data() / "sites" / case.name
    sun, issues_s, theirs_w, ours_w = sun_source(folder.site), [], [], []
    with TemporaryDirectory() as out:
        program_s(source, _REPLAY.format(module=module), path, out, case.at_h * HOUR_S)
        for state in sorted(Path(out).glob("*.state")):
            issues_s.append(issue_s := int(state.stem))
            forecaster = Forecaster(folder.site, sun, state=state.read_bytes())
            ours_w.append(forecaster.forecast(issue_s, end_s=issue_s + DAY_S).power_w(HOUR_S))
            theirs_w.append(np.load(state.with_suffix(".npy")))
    time_s = np.add.outer(issues_s, HOUR_S * np.arange(24)).ravel()
    theirs, ours = (
        scoring.score(
            folder.site,
            folder.readings,
            Forecasts(np.repeat(issues_s, 24), time_s, HOUR_S, np.concatenate(each)),
        ).rmse_pct
        for each in (theirs_w, ours_w)
    )
    return len(issues_s), theirs, ours


def first_forecast() -> None:
    def row(version: str, commit: str, module: str) -> Row:
        with released_source(commit) as source:
            states, theirs, ours = np.array([_errors_pct(source, module, c) for c in CASES]).T
        worst = (ours / theirs).argmax()
        lost = f"`{CASES[worst].name}`, from {theirs[worst]:.2f} to {ours[worst]:.2f}"
        return version, int(states.sum()), theirs.mean(), ours.mean(), lost

    header = ["State of", "States", "That release's own forecast", "This release's first forecast"]
    rows = (row(*each) for each in RELEASES)
    print_table("The first forecast after an upgrade", [*header, "The site that lost most"], rows)


if __name__ == "__main__":
    run_parts(first_forecast)
