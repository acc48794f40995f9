"""The nine variants of the gap paper (Delinchant et al. 2023), under its own protocol.

Each maps 24 hours of history or forecast cloud cover, or both, to the next 24 hours. It is
trained on the first days, frozen, and asked once a day for the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xgboost

from edgepv.core.grid import coarsen
from edgepv.core.series import Bools, Floats, Ints, Readings
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.evaluation import scoring
from edgepv.models.trained.inputs import TrainingExample
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w
from edgepv_training.progress import Announce, silent
from edgepv_training.site.dataset import Timeline


@dataclass(frozen=True)
class Variant:
    learner: str
    target: str  # "power", "detrended" (divided by the day's clear-sky maximum) or "gap"
    history: bool
    cloud: bool
    claimed_gain_pct: float  # the gain over `REFERENCE` that the paper reports

    @property
    def name(self) -> str:
        inputs = " + ".join(["history"] * self.history + ["cloud"] * self.cloud)
        return f"{self.learner} on {self.target}, from {inputs}"


REFERENCE = Variant("LSTM", "power", True, False, 0)
BEST_LSTM = Variant("LSTM", "gap", True, True, 33)
BEST_TREES = Variant("XGBoost", "gap", True, True, 26)
VARIANTS = (
    REFERENCE,
    Variant("LSTM", "detrended", True, False, 5),
    Variant("LSTM", "gap", True, False, 19),
    Variant("LSTM", "power", True, True, 23),
    BEST_LSTM,
    Variant("XGBoost", "power", False, True, 16),
    Variant("XGBoost", "gap", False, True, 24),
    Variant("XGBoost", "power", True, True, 21),
    BEST_TREES,
)


@dataclass(frozen=True, eq=False)
class Hours:
    """The hourly series that the variants use, in whole solar days and per unit of kWp."""

    time_s: Ints
    measured_pu: Floats
    clear_pu: Floats
    sun_up: Bools
    cloud: Floats  # from 0 to 1, as forecast at the day's start
    cloud_is_derived: bool  # estimated from forecast irradiance, if cloud cover is missing

    @staticmethod
    def of(site: Site, readings: Readings, examples: Sequence[TrainingExample]) -> "Hours":
        inputs = Timeline.of(examples).inputs
        time_s = inputs.start_s + HOUR_S * np.arange(len(inputs.own_pu))
        sun = compute_sun(site, inputs.start_s, int(time_s[-1]) + HOUR_S)
        clear = coarsen(clear_sky_w(site, sun)) / site.capacity_w
        measured = scoring.measured_w(readings, time_s, HOUR_S) / site.capacity_w
        cloud = inputs.features["cloud_cover_pct"] / 100
        dimming = np.clip(1 - inputs.features["ghi_w_m2"] / (coarsen(sun.ghi_clear) + 5), 0, 1)
        derived = bool(np.isfinite(dimming).sum() > 2 * np.isfinite(cloud).sum())
        return Hours(
            time_s=time_s,
            measured_pu=np.where(np.isnan(measured) & (clear == 0), 0, measured),
            clear_pu=clear,
            sun_up=np.interp(
                np.arange(len(clear)) * 12 + 5.5, np.arange(len(sun.cos_zenith)), sun.cos_zenith
            )
            > 0,
            cloud=dimming * (clear > 0) if derived else cloud,
            cloud_is_derived=derived,
        )


def forecast_variants(
    hours: Hours, test_from_s: int, networks: bool, seed: int, announce: Announce = silent
) -> Mapping[Variant, Floats]:
    """Return each variant's power for `hours`, or nothing if there are too few days.

    The power is NaN on the days that were not forecast.
    """
    windows = np.arange(24, len(hours.time_s) - 23)[:, None] + np.arange(24)
    # All variants use the same days: those whose history and cloud forecast are complete.
    complete = windows[np.isfinite(hours.measured_pu[windows - 24] + hours.cloud[windows]).all(1)]
    asked = complete[(complete[:, 0] % 24 == 0) & (hours.time_s[complete[:, 0]] >= test_from_s)]
    taught = complete[hours.time_s[complete[:, -1]] < test_from_s]
    taught = taught[np.isfinite(hours.measured_pu[taught]).all(axis=1)]
    if not len(asked) or (taught[:, 0] % 24 == 0).sum() < 7:
        return {}
    forecasts = {}
    for variant in VARIANTS:
        if networks or variant.learner != "LSTM":
            announce(f"the gap paper's {variant.name}")
            forecasts[variant] = _forecast(variant, hours, taught, asked, seed)
    return forecasts


def _forecast(variant: Variant, hours: Hours, taught: Ints, asked: Ints, seed: int) -> Floats:
    peak = np.repeat(np.maximum(hours.clear_pu.reshape(-1, 24).max(axis=1), 0.01), 24)
    scale = np.ones(len(peak)) if variant.target == "power" else peak
    series = hours.clear_pu - hours.measured_pu if variant.target == "gap" else hours.measured_pu
    series = series / scale

    def inputs(rows: Ints) -> Floats:
        return np.stack(
            [series[rows - 24]] * variant.history + [hours.cloud[rows]] * variant.cloud, -1
        )

    if variant.learner == "LSTM":
        from edgepv_training.neural.baselines import gap_paper_lstm

        answer = gap_paper_lstm(inputs(taught), series[taught], inputs(asked), seed)
    else:
        # Trees know the time of day only by the column, so their windows are whole days.
        days = taught[taught[:, 0] % 24 == 0]
        data = xgboost.DMatrix(inputs(days).reshape(len(days), -1), series[days])
        booster = xgboost.train({"max_depth": 60, "seed": seed, "nthread": 1}, data, 200)
        answer = booster.inplace_predict(inputs(asked).reshape(len(asked), -1))
    power = np.full(len(series), np.nan)
    power[asked] = answer * scale[asked]
    power_pu: Floats = np.maximum(hours.clear_pu - power if variant.target == "gap" else power, 0)
    return power_pu
