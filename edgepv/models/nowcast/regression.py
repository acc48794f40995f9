"""The next six hours: the day-ahead forecast, corrected by how the last hours went.

Each lead has its own regression, which is what reconciles the two: the weight of the readings
falls with the lead at the rate that this site has shown.
"""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.power_series import PowerSeries
from edgepv.models.quantiles import NEAR_SLOTS
from edgepv.models.ridge import Ridge

# Leads in slots at which weights are learned; those between are interpolated.
KNOTS = np.array([0, 1, 2, 3, 5, 8, 11, 15, 19, 23, 29, 35, 47, 59, 71])
WINDOWS = np.array([1, 2, 3, 4, 6, 9, 12, 24, 48, 288])
KEEP_PER_DAY = 0.996
# A day holds dozens of independent examples for the first leads, and about one for the last.
# Past three hours, few issues also still meet daylight.
PENALTY = ((KNOTS + 1) / 240 * 2 ** (np.maximum(KNOTS - 35, 0) / 6))[:, None]

_LEADS = np.arange(NEAR_SLOTS)
_BETWEEN = np.array([np.interp(_LEADS, KNOTS, row) for row in np.eye(len(KNOTS))]).T
_LEVELS = np.array([0.1, 0.35, 0.6, 0.85, 1.05])
_RECENT_SIZE = len(WINDOWS) + 10 + len(_LEVELS)
_SIZE = _RECENT_SIZE + 4
_ERROR_SIZE = 10


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are (issues, NEAR_SLOTS)."""

    power_pu: Floats
    error_pu: Floats
    features: dict[str, Floats]
    day_ahead_pu: Floats
    clear_pu: Floats
    recent: Floats  # (issues, columns): shares of clear sky, the same for every lead
    ahead: Floats  # (columns, issues, NEAR_SLOTS)
    error_features: Floats  # likewise


def _prior() -> Floats:
    """Before anything is learned, a departure from the forecast fades over a few hours."""
    weights = np.zeros((len(KNOTS), _SIZE))
    hours = (KNOTS + 1) / 12
    weights[:, 1] = 0.65 * np.exp(-hours / 0.7)
    weights[:, 6] = 0.3 * np.exp(-hours / 4)
    weights[:, 8] = 0.25 * (1 - np.exp(-hours)) * np.exp(-hours / 8)
    return weights


def _error_prior() -> Floats:
    weights = np.zeros((len(KNOTS), _ERROR_SIZE))
    weights[:, 0] = 1 - 0.6 * np.exp(-KNOTS / 18)
    return weights


@dataclass(eq=False)
class LeadRegression:
    ridge: Ridge = field(default_factory=lambda: Ridge.empty(len(KNOTS), _SIZE))
    weights: Floats = field(default_factory=lambda: _BETWEEN @ _prior())
    error: Ridge = field(default_factory=lambda: Ridge.empty(len(KNOTS), _ERROR_SIZE))
    error_weights: Floats = field(default_factory=lambda: _BETWEEN @ _error_prior())

    def predict(self, base: PowerSeries, measured_pu: Floats, issues: Ints) -> Prediction:
        """`measured_pu` starts with `base`, a day or more before each of the slots `issues`."""
        features = _recent_past(base, measured_pu, issues)
        recent = _recent_design(features)
        slots = issues[:, None] + _LEADS
        day_ahead, clear = base.power_pu[slots], base.clear_pu[slots]
        f = {name: values[:, None] for name, values in features.items()}
        ahead = np.array([
            day_ahead,
            day_ahead - f["forecast_share"] * clear,
            day_ahead * f["miss_15min"],
            day_ahead * f["miss_120min"],
        ])  # fmt: skip
        power = day_ahead + clear * (recent @ self.weights[:, :_RECENT_SIZE].T)
        power += np.einsum("til,lt->il", ahead, self.weights[:, _RECENT_SIZE:])
        power = np.clip(power, 0, np.maximum(1.3 * clear, day_ahead))
        share = np.minimum(power / (clear + 0.005), 1.2)
        # Filled a few at a time: for a whole day's issues this is the daemon's peak of memory.
        error_features = np.empty((_ERROR_SIZE, *slots.shape))
        error_features[:3] = base.error_pu[slots], clear, 0.1 * np.sqrt(clear)
        error_features[3:5] = power, power * (1 - share)
        variability = [f[f"unrest_{minutes}min"] for minutes in (20, 60, 180)]
        variability.append(np.abs(f["miss_15min"] - f["miss_60min"]))
        np.multiply(variability, clear, out=error_features[5:9])
        error_features[9] = np.abs(power - day_ahead)
        error = np.einsum("til,lt->il", error_features, self.error_weights)
        error = np.maximum(error, 0.012 * clear + 0.001 * (clear > 0))
        return Prediction(power, error, features, day_ahead, clear, recent, ahead, error_features)

    def update(self, prediction: Prediction, target_pu: Floats, weight: float) -> None:
        clear, target = prediction.clear_pu.T[KNOTS], target_pu.T[KNOTS]
        x = np.concatenate(
            [clear[..., None] * prediction.recent, prediction.ahead.T[KNOTS]], axis=-1
        )
        weights = np.full(clear.shape, weight)
        self.ridge.update(x, target - prediction.day_ahead_pu.T[KNOTS], weights, KEEP_PER_DAY)
        self.weights = _BETWEEN @ self.ridge.solve(PENALTY, _prior())
        size = np.abs(target - prediction.power_pu.T[KNOTS])
        self.error.update(prediction.error_features.T[KNOTS], size, weights / (clear + 0.1), 0.99)
        self.error_weights = _BETWEEN @ self.error.solve(0.1, _error_prior())


def _recent_past(base: PowerSeries, measured_pu: Floats, issues: Ints) -> dict[str, Floats]:
    """Each as a share of the clear sky over its window, drawn to 0 where that is dim."""
    known = ~np.isnan(measured_pu)
    day_ahead_pu, clear_pu = base.power_pu[: len(known)], base.clear_pu[: len(known)]
    miss = measured_pu - day_ahead_pu
    step = np.abs(np.diff(miss, prepend=np.nan))
    series = np.where(known, [miss, clear_pu, day_ahead_pu, np.nan_to_num(step)], 0)
    sums = np.zeros((4, len(miss) + 1))
    np.cumsum(series, axis=1, out=sums[:, 1:])
    # Within a slow reading there is only the shape that it was spread with. Weights that were
    # fitted to that would misread a fast meter later.
    spans = np.maximum(np.append(WINDOWS, 36), _reading_slots(base, measured_pu, issues)[:, None])
    misses, clear, forecast, steps = sums[:, issues, None] - sums[:, issues[:, None] - spans]
    clear = clear + 0.01 * np.minimum(spans, 48)
    misses, forecast, steps = misses / clear, forecast / clear, steps / clear
    last_hour = issues[:, None] - np.arange(1, 13)
    shares = (measured_pu[last_hour] + 0.006) / (base.clear_pu[last_hour] + 0.01)
    return {
        **{f"miss_{5 * w}min": misses[:, i] for i, w in enumerate(WINDOWS)},
        "share": misses[:, 1] + forecast[:, 1],
        "forecast_share": forecast[:, 2],
        "share_highest": np.minimum(np.fmax.reduce(shares, axis=1, initial=0), 1.5),
        "share_lowest": np.fmin.reduce(shares, axis=1, initial=1.5),
        "unrest_20min": steps[:, 3],
        "unrest_60min": steps[:, 6],
        "unrest_180min": steps[:, -1],
        "clear_now": base.clear_pu[issues - 1],
    }


def _reading_slots(base: PowerSeries, measured_pu: Floats, issues: Ints) -> Ints:
    """How many slots the latest reading spans: they all have its share of the clear sky."""
    last_hour = issues[:, None] - np.arange(1, 13)
    shares = measured_pu[last_hour] / (base.clear_pu[last_hour] + 1e-4)
    same = np.isclose(shares, shares[:, :1], rtol=1e-6, atol=0)
    slots: Ints = np.logical_and.accumulate(same, axis=1).sum(axis=1)
    return slots


def _recent_design(f: dict[str, Floats]) -> Floats:
    variability = np.tanh(12 * f["unrest_60min"])
    dim = np.exp(-f["clear_now"] / 0.15)
    jump = f["miss_10min"] - f["miss_60min"]
    return np.array([
        *(f[f"miss_{5 * w}min"] for w in WINDOWS),
        np.ones(len(dim)), variability, dim,
        variability * jump, variability * f["miss_60min"], jump * np.abs(jump),
        dim * f["miss_15min"], dim * f["miss_1440min"],
        f["share_highest"] - f["share"], f["share_lowest"] - f["share"],
        *(0.3 * np.exp(-0.5 * ((f["share"] - _LEVELS[:, None]) / 0.15) ** 2)),
    ]).T  # fmt: skip
