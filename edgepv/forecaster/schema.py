"""What `learner.state` holds. Attributes may be renamed freely; keys and shapes may not.

To change a key, a shape or a meaning, raise FORMAT and add a function to `migrations`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgepv.forecaster.scorecard import Scorecard
from edgepv.models.day_ahead.model import DayAhead
from edgepv.models.nowcast.model import Nowcast
from edgepv.models.quality.control import QualityControl
from edgepv.models.quantiles import ErrorHistograms
from edgepv.models.roof.earlier import EarlierRoof
from edgepv.models.roof.model import Roof
from edgepv.models.snow import SnowCover
from edgepv.models.trained.ensemble import EnsembleRecord

FORMAT = 2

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
    quality: QualityControl = field(default_factory=QualityControl)
    roof: Roof = field(default_factory=Roof)
    day_ahead: DayAhead = field(default_factory=DayAhead)
    snow: SnowCover = field(default_factory=SnowCover)
    nowcast: Nowcast = field(default_factory=Nowcast)
    ensemble: EnsembleRecord = field(default_factory=EnsembleRecord)
    quantiles: ErrorHistograms = field(default_factory=ErrorHistograms)
    scorecard: Scorecard = field(default_factory=Scorecard)


def _floats(*shape: int) -> Kind:
    return np.dtype(("<f8", shape))


def _singles(*shape: int) -> Kind:
    """Only for what its owner keeps in single precision, so that a restart changes nothing."""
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
    "quality/yesterday_observed_pu": ("quality.yesterday_observed_pu", _floats(288)),
    "quality/yesterday_valid_pu": ("quality.yesterday_valid_pu", _floats(288)),
    "quality/day_s": ("quality.day_s", _ints(30)),
    "quality/faults": ("quality.faults", _ints(30)),
    "throttling/power_pu": ("quality.throttling.power_pu", _floats(14, 288)),
    "throttling/level_pu": ("quality.throttling.level_pu", float),
    "throttling/is_cap": ("quality.throttling.is_cap", bool),
    "throttling/found_s": ("quality.throttling.found_s", int),
    "snow/days": ("snow.days", int),
    "snow/last_s": ("snow.last_s", int),
    "snow/share": ("snow.share", float),
    "snow/warmest_c": ("snow.warmest_c", float),
    "clear_sky/ratios": ("roof.clear_sky.ratios", _floats(30, 288)),
    "clear_sky/ratio": ("roof.clear_sky.ratio", _floats(288)),
    "clear_sky/confidence": ("roof.clear_sky.confidence", _floats(288)),
    "capacity/peak_pu": ("roof.capacity.peak_pu", _floats(45)),
    "capacity/top": ("roof.capacity.top", _floats(45)),
    "capacity/sunshine": ("roof.capacity.sunshine", _floats(45)),
    "capacity/clipped_pu": ("roof.capacity.clipped_pu", _floats(45)),
    "capacity/energy": ("roof.capacity.energy", _floats(45)),
    "capacity/clear_top": ("roof.capacity.clear_top", _floats(45)),
    "capacity/variance": ("roof.capacity.variance", float),
    "capacity/measured_s": ("roof.capacity.measured_s", int),
    "capacity/scale": ("roof.capacity.scale", float),
    "capacity/previous_scale": ("roof.capacity.previous_scale", float),
    "capacity/changed_s": ("roof.capacity.changed_s", int),
    "clear_days/start_s": ("roof.clear_days.start_s", _ints(52)),
    "clear_days/score": ("roof.clear_days.score", _floats(52)),
    "clear_days/power_pu": ("roof.clear_days.power_pu", _floats(52, 24)),
    "clear_days/sun": ("roof.clear_days.sun", _floats(7, 52, 24)),
    "clear_days/adopted": ("roof.clear_days.adopted", _floats(2)),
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
    "buffer/issue_s": ("buffer.issue_s", int),
    "buffer/values": ("buffer.values", _singles(6, 13, 216)),
    **_ridge("regression/ridge", "regression.ridge", 152, kind=_singles),
}


def entries(state: State) -> Iterator[tuple[str, object, str, Kind]]:
    """Each key, with the object and the attribute that hold its value, and its kind."""
    for key, (attribute, kind) in SITE.items():
        yield key, state, attribute, kind
    for number, source in enumerate(state.day_ahead.sources.values()):
        for key, (attribute, kind) in SOURCE.items():
            yield f"day_ahead/sources/{number}/{key}", source, attribute, kind
