"""The next six hours: the day-ahead forecast, corrected by how the last hours went.

Each lead has its own regression. So the readings' weight falls with the lead, and the day-ahead
forecast takes over, at the rate that was measured at this site.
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
# Weights that were learned from imported hours say nothing of a cloud that came minutes ago. So a
# change within the hour by this share of the clear sky gets the prior weights, until such changes
# make up the second share of the variance that was learned.
SUDDEN_CHANGE, MIN_FAST_SHARE = 0.2, 0.01

_LEADS = np.arange(NEAR_SLOTS)
_BETWEEN = np.array([np.interp(_LEADS, KNOTS, row) for row in np.eye(len(KNOTS))]).T
_LEVELS = np.array([0.1, 0.35, 0.6, 0.85, 1.05])[:, None]
_LAST_HOUR = np.arange(1, 13)[:, None]
_SPANS = np.append(WINDOWS, 36)[:, None]
# Bundles store these names.
_FEATURES = (
    *(f"miss_{5 * window}min" for window in WINDOWS),
    "share", "forecast_share", "share_highest", "share_lowest",
    "unrest_20min", "unrest_60min", "unrest_180min", "clear_now",
)  # fmt: skip
_RECENT_SIZE = len(WINDOWS) + 10 + len(_LEVELS)
_SIZE = _RECENT_SIZE + 4
_ERROR_SIZE = 10
# All knots at once would be the daemon's peak of memory.
_IN_PARTS = (slice(0, 5), slice(5, 10), slice(10, None))


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are (issues, NEAR_SLOTS)."""

    power_pu: Floats
    error_pu: Floats
    features: dict[str, Floats]
    day_ahead_pu: Floats
    clear_pu: Floats
    recent: Floats  # (issues, columns): shares of clear sky, the same for every lead
    ahead: Floats  # (KNOTS, issues, columns)
    error_features: Floats  # likewise


def _prior() -> Floats:
    """Return the prior weights, under which a departure from the forecast fades over hours."""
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
    error: Ridge = field(default_factory=lambda: Ridge.empty(len(KNOTS), _ERROR_SIZE))
    _solved: tuple[Floats, Floats] | None = None

    def _weights(self) -> tuple[Floats, Floats]:
        """Return the weights by lead, for the correction and for its expected error."""
        if self._solved is None:
            self._solved = (
                _BETWEEN @ self.ridge.solve(PENALTY, _prior()),
                _BETWEEN @ self.error.solve(0.1, _error_prior()),
            )
        return self._solved

    @property
    def _knows_only_hours(self) -> bool:
        """Whether the last five minutes have hardly ever differed from the last hour."""
        xx, hour = self.ridge.xx[0], _FEATURES.index("miss_60min")
        return bool(xx[0, 0] + xx[hour, hour] - 2 * xx[0, hour] < MIN_FAST_SHARE * xx[hour, hour])

    def predict(self, base: PowerSeries, measured_pu: Floats, issues: Ints) -> Prediction:
        """Nowcast from each of the ascending slots `issues`.

        `measured_pu` starts where `base` does, a day or more before the first issue.
        """
        weights, error_weights = self._weights()
        past = _recent_past(base, measured_pu, issues)
        features = dict(zip(_FEATURES, past, strict=True))
        jump = np.abs(features["miss_5min"] - features["miss_60min"]).min()
        if jump > SUDDEN_CHANGE and self._knows_only_hours:
            weights = _BETWEEN @ _prior()
        recent = _recent_design(past, features)
        slots = issues[:, None] + _LEADS
        day_ahead, clear = base.power_pu[slots], base.clear_pu[slots]
        ahead = np.array([
            day_ahead,
            day_ahead - features["forecast_share"][:, None] * clear,
            day_ahead * features["miss_15min"][:, None],
            day_ahead * features["miss_120min"][:, None],
        ])  # fmt: skip
        power = day_ahead + clear * (recent @ weights[:, :_RECENT_SIZE].T)
        power += np.einsum("til,lt->il", ahead, weights[:, _RECENT_SIZE:])
        ahead = ahead.T[KNOTS]
        power = np.minimum(np.maximum(power, 0), np.maximum(1.3 * clear, day_ahead))
        share = np.minimum(power / (clear + 0.005), 1.2)
        # Filled a few at a time, since it is large for a whole day's issues.
        error_features = np.empty((_ERROR_SIZE, *slots.shape))
        error_features[:3] = base.error_pu[slots], clear, 0.1 * np.sqrt(clear)
        error_features[3:5] = power, power * (1 - share)
        variability = [features[name] for name in ("unrest_20min", "unrest_60min", "unrest_180min")]
        variability.append(np.abs(features["miss_15min"] - features["miss_60min"]))
        np.multiply(np.array(variability)[..., None], clear, out=error_features[5:9])
        error_features[9] = np.abs(power - day_ahead)
        error = np.einsum("til,lt->il", error_features, error_weights)
        error = np.maximum(error, 0.012 * clear + 0.001 * (clear > 0))
        return Prediction(
            power, error, features, day_ahead, clear, recent, ahead, error_features.T[KNOTS]
        )

    def update(self, prediction: Prediction, target_pu: Floats, weight: float) -> None:
        clear, target = prediction.clear_pu.T[KNOTS], target_pu.T[KNOTS]
        weights, miss = np.full(clear.shape, weight), target - prediction.day_ahead_pu.T[KNOTS]
        for part in _IN_PARTS:
            x = np.concatenate(
                [clear[part, :, None] * prediction.recent, prediction.ahead[part]], axis=-1
            )
            view = Ridge(self.ridge.xx[part], self.ridge.xy[part])
            view.update(x, miss[part], weights[part], KEEP_PER_DAY)
        size = np.abs(target - prediction.power_pu.T[KNOTS])
        self.error.update(prediction.error_features, size, weights / (clear + 0.1), 0.99)
        self._solved = None


def _recent_past(base: PowerSeries, measured_pu: Floats, issues: Ints) -> Floats:
    """Return (_FEATURES, issues), as shares of the clear sky that shrink to 0 in dim light."""
    past = slice(issues[-1])
    day_ahead_pu, clear_pu = base.power_pu[past], base.clear_pu[past]
    miss = measured_pu[past] - day_ahead_pu
    sums = np.zeros((4, len(miss) + 1))
    sums[0, 1:], sums[1, 1:], sums[2, 1:] = miss, clear_pu, day_ahead_pu
    np.fmax(np.abs(miss[1:] - miss[:-1]), 0, out=sums[3, 2:])
    np.copyto(sums[:, 1:], 0, where=np.isnan(miss))
    sums = sums.cumsum(axis=1)
    last_hour = issues - _LAST_HOUR
    measured, clear = measured_pu[last_hour], clear_pu[last_hour]
    # The slots within a slow reading were interpolated, so no window is shorter than a reading.
    # Weights that were fitted to the interpolation would misread a fast meter later.
    spans = np.maximum(_SPANS, _reading_slots(measured, clear))
    windows = sums.take(issues, axis=1)[:, None] - sums.take(issues - spans, axis=1)
    misses, _, forecast, steps = windows / (windows[1] + 0.01 * np.minimum(spans, 48))
    shares = (measured + 0.006) / (clear + 0.01)
    others = [
        misses[1] + forecast[1],
        forecast[2],
        np.minimum(np.fmax.reduce(shares, initial=0), 1.5),
        np.fmin.reduce(shares, initial=1.5),
        steps[3],
        steps[6],
        steps[-1],
        clear[0],
    ]
    return np.concatenate([misses[:-1], others])


def _reading_slots(measured_pu: Floats, clear_pu: Floats) -> Ints:
    """Return how many slots the latest reading spans, from their equal share of the clear sky."""
    shares = measured_pu / (clear_pu + 1e-4)
    same = np.abs(shares - shares[0]) <= 1e-6 * shares[0]
    slots: Ints = np.logical_and.accumulate(same).sum(axis=0)
    return slots


def _recent_design(past: Floats, f: dict[str, Floats]) -> Floats:
    variability = np.tanh(12 * f["unrest_60min"])
    dim = np.exp(f["clear_now"] / -0.15)
    jump = f["miss_10min"] - f["miss_60min"]
    mixed = [
        np.ones(len(dim)), variability, dim,
        variability * jump, variability * f["miss_60min"], jump * np.abs(jump),
        dim * f["miss_15min"], dim * f["miss_1440min"],
        f["share_highest"] - f["share"], f["share_lowest"] - f["share"],
    ]  # fmt: skip
    levels = 0.3 * np.exp((f["share"] - _LEVELS) ** 2 * (-0.5 / 0.15**2))
    return np.concatenate([past[: len(WINDOWS)], mixed, levels]).T
