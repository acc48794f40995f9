"""A backtest of a gateway that gets a new bundle at intervals, each fitted on its past alone."""

import math
from collections.abc import Iterable, Sequence

from edgepv.bundles import load_bundle
from edgepv.core.errors import InputError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, format_date
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.forecaster.forecaster import Forecaster
from edgepv.models.trained.inputs import TrainingExample
from edgepv_training.progress import Announce, silent
from edgepv_training.site.dataset import meter_step
from edgepv_training.site.fit import Options, TooLittleHistory, fit_examples

ONCE_S = 1000 * 365 * DAY_S  # an interval so long that only one bundle is fitted


def backtest_retrained(
    site: Site,
    readings: Readings,
    runs: Sequence[WeatherRun],
    schedule: Schedule,
    every_s: int,
    options: Options,
    *,
    levels: Iterable[float] = (),
    announce: Announce = silent,
) -> Forecasts:
    """Backtest with a new bundle every `every_s`, starting as soon as there is enough history."""
    if every_s < DAY_S:
        raise InputError("--retrain must be at least 1d, since days are learned whole")
    options.require_libraries()
    examples: list[TrainingExample] = []
    due_s = 0
    lack: TooLittleHistory | None = None
    served = False

    def before_issue(forecaster: Forecaster, issue_s: int) -> None:
        nonlocal due_s, lack, served
        if issue_s < due_s:
            return
        step = meter_step(readings.between(-math.inf, issue_s))
        try:
            fitted = fit_examples(
                site, examples, step.step_s, options, scored=False, is_fine=step.fits
            )
        except TooLittleHistory as error:
            due_s, lack = issue_s + DAY_S, error
            return
        forecaster.use_models(load_bundle(fitted.data))
        due_s, served = issue_s + every_s, True
        announce(f"from {format_date(issue_s)}: {', '.join(fitted.parts)} of {len(examples)} days")

    announce("replaying the history")
    forecasts = backtest(
        site, readings, runs, schedule,
        levels=levels, on_example=examples.append, before_issue=before_issue,
    )  # fmt: skip
    if lack and not served:
        raise lack
    return forecasts
