"""What training costs, and what quantizing costs the models."""

import time
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

from edgepv.core.times import DAY_S
from edgepv.forecaster.replay import training_examples
from edgepv.history.folder import SiteFolder
from edgepv.models.trained.inputs import DayAheadModel, TrainingExample
from edgepv_training.site import gap_trees, held_out
from edgepv_training.site.dataset import SETTLING_DAYS, has_forecast
from edgepv_training.site.fit import Options, fit_bundle


def fit_s(folder: SiteFolder, days: int) -> float:
    """CPU time to fit and score trees on the first `days`, without imports and reading."""
    until_s = int(folder.readings.time_s[0]) + days * DAY_S
    began = time.process_time()
    fit_bundle(folder.site, folder.readings, folder.runs, Options("xgboost"), until_s=until_s)
    return time.process_time() - began


def quantizing_loss_pct(folder: SiteFolder) -> dict[str, float]:
    """The rise in day-ahead RMSE, fitted on the first year and scored on the rest."""
    days = training_examples(
        folder.site, folder.readings, folder.runs, int(folder.readings.time_s[-1])
    )
    days = [day for day in days[SETTLING_DAYS:] if day.near and has_forecast(day)]
    losses = {}
    for name, fit in (("trees", _trees), ("LSTM", _lstm)):
        exact, quantized = fit(days[:365])
        errors = held_out.day_ahead_errors(days[365:], {"exact": exact, "quantized": quantized})
        rmse = held_out.rmse_pct(errors["quantized"]), held_out.rmse_pct(errors["exact"])
        losses[name] = 100 * (rmse[0] / rmse[1] - 1)
    return losses


def _trees(days: Sequence[TrainingExample]) -> tuple[DayAheadModel, DayAheadModel]:
    with mock.patch.object(gap_trees, "pack", wraps=gap_trees.pack) as pack:
        part = gap_trees.fit_gap_trees(days, 0)
    exact = part.model()
    exact._forest = SimpleNamespace(predict=pack.call_args.args[0].inplace_predict)
    return exact, part.model()


def _lstm(days: Sequence[TrainingExample]) -> tuple[DayAheadModel, DayAheadModel]:
    from edgepv_training.neural.export import export
    from edgepv_training.site.gap_lstm import train_gap_lstm

    network, part = train_gap_lstm(days, 0)
    exact, quantized = (replace(part, network=export(network, each)) for each in (False, True))
    return exact.model(), quantized.model()
