"""What a bundle's models see, in service and in training, and what they answer.

The forecaster builds all inputs, so a feature has one definition. Power is per unit of kWp.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from edgepv.core.series import Floats, Ints
from edgepv.models.quantiles import NEAR_SLOTS as NEAR_SLOTS

# Raise this when a column of the inputs is added, dropped or changes its meaning.
FEATURE_SCHEMA = 1

HISTORY_HOURS = 24
# The levels that a quantile model gives. Other levels are interpolated along the gateway's own.
QUANTILE_LEVELS = (0.02, 0.1, 0.27, 0.5, 0.73, 0.9, 0.98)


@dataclass(frozen=True, eq=False)
class DayAheadInputs:
    """Hourly rows: `HISTORY_HOURS` before the hour of issue, then any number to be forecast."""

    start_s: int  # of row 0
    measured_pu: Floats  # NaN from the hour of issue on, and where missing or not valid
    clear_pu: Floats
    physics_pu: Floats  # weather-driven, with nothing learned
    own_pu: Floats  # the gateway's own day-ahead forecast
    sources_pu: Mapping[str, Floats]  # the same from each source alone; NaN without data
    features: Mapping[str, Floats]  # sun, weather and their context by name; NaN where unknown


@dataclass(frozen=True, eq=False)
class NowcastInputs:
    """Five-minute series around one or more issue times.

    `issues` index the series: a forecast issued at `i` may use `measured_pu[:i]` and
    `neighbours[name][:i]`, and is for slots `i` to `i + NEAR_SLOTS - 1`. Every issue has at
    least a day of slots before it and `NEAR_SLOTS` after it.
    """

    start_s: int  # of slot 0
    issues: Ints
    measured_pu: Floats  # NaN where missing or not valid
    clear_pu: Floats
    day_ahead_pu: Floats
    neighbours: Mapping[str, Floats]  # their output per unit of their own capacity
    own_pu: Floats  # (issues, NEAR_SLOTS): the gateway's own nowcast
    features: Mapping[str, Floats]  # each (issues,): the recent past as known at that issue
    # This factor scales the series to the roof's size at the end of training. A model needs it if
    # it was fitted on the readings themselves, and not on these inputs.
    trained_scale: float = 1.0


class DayAheadModel(Protocol):
    def predict(self, inputs: DayAheadInputs) -> Floats:
        """Power for each row after the history. NaN where it makes no prediction."""


class NowcastModel(Protocol):
    def predict(self, inputs: NowcastInputs) -> Floats:
        """Power as (issues, NEAR_SLOTS). NaN where it makes no prediction."""


class QuantileModel(Protocol):
    def predict(self, inputs: DayAheadInputs) -> Floats:
        """Power as (QUANTILE_LEVELS, rows after the history). NaN where it makes no prediction."""


@dataclass(frozen=True, eq=False)
class RegressionPrior:
    """The weights that each source's site regression is drawn toward, and how strongly."""

    weights: Mapping[str, Floats]
    penalty: float


class Models(Protocol):
    """A bundle, as far as the forecaster cares. It weighs each model by its recent record."""

    @property
    def name(self) -> str: ...
    @property
    def trained_until_s(self) -> int: ...
    @property
    def hour_models(self) -> Mapping[str, DayAheadModel]: ...
    @property
    def near_models(self) -> Mapping[str, NowcastModel]: ...
    @property
    def quantile_models(self) -> Mapping[str, QuantileModel]: ...
    @property
    def regression_prior(self) -> RegressionPrior | None: ...
    @property
    def band_prior(self) -> Floats | None: ...
    @property
    def neighbours(self) -> tuple[str, ...]: ...


@dataclass(frozen=True, eq=False)
class TrainingExample:
    """One finished solar day as the gateway saw it before learning from it, for training."""

    hours: DayAheadInputs  # issued at the day's start: 24 rows of history and the day's 24
    hour_target_pu: Floats  # (24,), NaN where not to be learned from
    near: NowcastInputs | None  # None if no reading of the day could be used
    near_target_pu: Floats  # (issues, NEAR_SLOTS), NaN where not to be learned from
    own_quantiles_pu: Floats  # (QUANTILE_LEVELS, 24): the gateway's own bands
