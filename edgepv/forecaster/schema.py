"""What `learner.state` holds. Attributes may be renamed freely; keys and shapes may not.

To change a key, a shape or a meaning, raise FORMAT and add a function to `migrations`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgepv.core.series import Floats
from edgepv.forecaster.account import RecentDays
from edgepv.forecaster.scorecard import Scorecard
from edgepv.models.condition.model import Condition
from edgepv.models.day_ahead.model import DayAhead
from edgepv.models.nowcast.model import Nowcast
from edgepv.models.quality.control import QualityControl
from edgepv.models.quantiles import ErrorHistograms
from edgepv.models.roof.earlier import EarlierRoof
from edgepv.models.roof.model import Roof
from edgepv.models.snow import SnowCover
from edgepv.models.trained.ensemble import EnsembleRecord

FORMAT = 3

Kind = np.dtype[Any] | type
Table = Mapping[str, tuple[str, Kind]]  # key: (attribute, kind)


@dataclass(eq=False)
class State:
    """The stages, each with what it has learned. Only the forecaster holds this."""

    today_s: int = 0
    clock_s: int = 0
    days_learned: int = 0
    earlier: tuple[EarlierRoof, ...] = ()  # stored in the header
    migrated: bool = False  # from an earlier format; not stored
    old_clear_sky: Floats | None = None  # of such a state, for `upgrading`; not stored
    quality: QualityControl = field(default_factory=QualityControl)
    roof: Roof = field(default_factory=Roof)
    condition: Condition = field(default_factory=Condition)
    day_ahead: DayAhead = field(default_factory=DayAhead)
    snow: SnowCover = field(default_factory=SnowCover)
    nowcast: Nowcast = field(default_factory=Nowcast)
    ensemble: EnsembleRecord = field(default_factory=EnsembleRecord)
    quantiles: ErrorHistograms = field(default_factory=ErrorHistograms)
    scorecard: Scorecard = field(default_factory=Scorecard)
    recent_days: RecentDays = field(default_factory=RecentDays)
    # Today by hour, as it was forecast when the day began.
    evening_pu: Floats = field(default_factory=lambda: np.full(24, np.nan))


def _floats(*shape: int) -> Kind:
    return np.dtype(("<f8", shape))


def _singles(*shape: int) -> Kind:
    """Use this only for arrays that are rounded to float32, so that a restart changes nothing."""
    return np.dtype(("<f4", shape))


def _ints(*shape: int) -> Kind:
    return np.dtype(("<i8", shape))


def _ridge(key: str, attribute: str, *shape: int, kind: Callable[..., Kind] = _floats) -> Table:
    *leading, size = shape
    return {
        f"{key}/upper": (f"{attribute}.upper", kind(*leading, size * (size + 1) // 2)),
        f"{key}/xy": (f"{attribute}.xy", _floats(*shape)),
    }


def _nowcast(key: str, attribute: str) -> Table:
    return {
        **_ridge(f"{key}/ridge", f"{attribute}.ridge", 15, 29),
        **_ridge(f"{key}/error", f"{attribute}.error", 15, 10),
    }


SITE: Table = {
    "today_s": ("today_s", int),
    "clock_s": ("clock_s", int),
    "days_learned": ("days_learned", int),
    "quality/raw_pu": ("quality.raw_pu", _floats(288)),
    "quality/curtailed": ("quality.curtailed", _floats(288)),
    "quality/last_end_s": ("quality.last_end_s", int),
    "quality/yesterday_observed_pu": ("quality.yesterday_given_pu", _floats(288)),
    "quality/yesterday_valid_pu": ("quality.yesterday_valid_pu", _floats(288)),
    "quality/day_s": ("quality.day_s", _ints(30)),
    "quality/faults": ("quality.faults", _ints(30)),
    "bright_hours/start_s": ("roof.hours.start_s", _ints(52)),
    "bright_hours/power_pu": ("roof.hours.power_pu", _floats(52, 24)),
    "bright_hours/sun": ("roof.hours.sun", _floats(7, 52, 24)),
    "planes/weights": ("roof.weights", _floats(7)),
    "orientation/fitted": ("roof.orientation.fitted", _floats(64, 2)),
    "orientation/misfit": ("roof.orientation.misfit", float),
    "orientation/agreed": ("roof.orientation.agreed", int),
    "orientation/is_adopted": ("roof.orientation.is_adopted", bool),
    "shade/probability": ("roof.shade.probability", _singles(6, 24, 144)),
    "ceiling/peak_pu": ("roof.ceiling.peak_pu", _floats(45)),
    "ceiling/clipped_pu": ("roof.ceiling.clipped_pu", _floats(45)),
    "condition/sound_size": ("condition.sound_size", float),
    "condition/throttled_share": ("condition.throttled_share", _floats(24)),
    "condition/judged_s": ("condition.judged_s", int),
    "level/probability": ("condition.level.probability", _floats(5, 101)),
    "level/drift": ("condition.level.drift", _floats(101)),
    "level/variance": ("condition.level.variance", _floats(101)),
    "level/since_s": ("condition.level.since_s", _floats(101)),
    "level/noise": ("condition.level.noise", _floats(2)),
    "level/sunniness": ("condition.level.sunniness", float),
    "verdict/share": ("condition.verdict.share", float),
    "verdict/since_s": ("condition.verdict.since_s", int),
    "verdict/first_s": ("condition.verdict.first_s", int),
    "throttling/probability": ("condition.throttling.probability", _floats(10, 22)),
    "throttling/shade": ("condition.throttling.shade", _floats(24, 12)),
    "throttling/sure_days": ("condition.throttling.sure_days", int),
    "throttling/sure_s": ("condition.throttling.sure_s", int),
    "satellite/fields": ("condition.satellite.fields", _floats(13, 24)),
    "satellite/bias": ("condition.satellite.bias", float),
    "satellite/error": ("condition.satellite.error", float),
    "satellite/days": ("condition.satellite.days", float),
    "snow/chance": ("snow.chance", float),
    "snow/days": ("snow.days", float),
    "snow/last_s": ("snow.last_s", int),
    "snow/share": ("snow.share", float),
    "snow/warmest_c": ("snow.warmest_c", float),
    "recent_days/rows": ("recent_days.rows", _floats(90, 12)),
    "recent_days/older_loss_h": ("recent_days.older_loss_h", float),
    "evening_pu": ("evening_pu", _floats(24)),
    **_ridge("day_ahead/seasonal/ridge", "day_ahead.seasonal.ridge", 14),
    "day_ahead/blend/products": ("day_ahead.blend.products", _floats(6, 9, 9)),
    **_ridge("day_ahead/error", "day_ahead.error.ridge", 3, 16),
    "day_ahead/bias": ("day_ahead.bias", _floats(9, 2)),
    **_nowcast("nowcast", "nowcast.with_weather"),
    **_nowcast("nowcast_without_weather", "nowcast.without_weather"),
    "ensemble/bundle": ("ensemble.bundle", str),
    "ensemble/roles": ("ensemble.roles", str),
    "ensemble/bad_days": ("ensemble.bad_days", int),
    **_ridge("ensemble/hours/ridge", "ensemble.hours.ridge", 4, 6),
    **_ridge("ensemble/near/ridge", "ensemble.near.ridge", 4, 6),
    "ensemble/bands/losses": ("ensemble.bands.losses", _floats(11)),
    "quantiles/counts": ("quantiles.counts", _singles(11, 4, 7, 96)),
    "scorecard/start_s": ("scorecard.start_s", _ints(30)),
    "scorecard/measured_pu": ("scorecard.measured_pu", _floats(30, 24)),
    "scorecard/throttled_pu": ("scorecard.throttled_pu", _floats(30, 24)),
    "scorecard/rivals_pu": ("scorecard.rivals_pu", _floats(30, 8, 24)),
    "scorecard/forecast_pu": ("scorecard.forecast_pu", _floats(30, 24)),
}
# Under "day_ahead/sources/N/", in the order of the header's `sources`.
SOURCE: Table = {
    "trust": ("trust", float),
    "buffer/issue_s": ("buffer.issue_s", int),
    "buffer/values": ("buffer.values", _singles(6, 13, 216)),
    **_ridge("regression/ridge", "regression.ridge", 152, kind=_singles),
}


def entries(state: State) -> Iterator[tuple[str, object, str, Kind]]:
    """Yield each key, with the object and the attribute that hold its value, and its kind."""
    for key, (attribute, kind) in SITE.items():
        yield key, state, attribute, kind
    for number, source in enumerate(state.day_ahead.sources.values()):
        for key, (attribute, kind) in SOURCE.items():
            yield f"day_ahead/sources/{number}/{key}", source, attribute, kind
