"""What was learned of the roof, and what is not known yet, in the owner's words."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.notice import Notice
from edgepv.core.series import Floats
from edgepv.core.site import Array, Site, direction_name
from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.forecaster.report import DayRecord, is_worth_showing
from edgepv.forecaster.schema import State
from edgepv.forecaster.warnings import day_in_words
from edgepv.models.roof import orientation
from edgepv.models.roof.model import NEAR_CEILING, Roof
from edgepv.models.roof.shade import COLUMN_DEG, DECLINATIONS_DEG, ShadeMap
from edgepv.physics.almanac import nearest_noon

# Beyond this error no set of planes describes the roof, and a fitted one would mislead its owner.
MOST_MISFIT = 0.14
# A stated orientation is questioned only if the fit differs by more than this. A wrong turbidity
# alone has shifted the fit of a level instrument by 15°.
CONTRADICTED_DEG = 20
FLAT_DEG = 8
# Shade is reported where it takes this much of the beam for half an hour, with the sun above 10°.
SHADED_SHARE, SHADED_COLUMNS, SHADED_ABOVE_DEG = 0.5, 3, 10
SHADED_ROWS = 3  # of the map. A mean over the season would change with each new row.
# Each season's declinations, counted toward the site's pole, and its month in the north.
_SEASONS = {"winter": (-24, -12, 1), "spring and autumn": (-12, 12, 4), "summer": (12, 24, 7)}
_HOUR_ANGLES_DEG = np.arange(COLUMN_DEG / 2 - 180, 180, COLUMN_DEG)
LEVEL_DAYS = 14  # with fewer days learned, a drop could be an error of the first guess


def findings(
    site: Site, state: State, days: Sequence[DayRecord], shade: Mapping[str, Floats]
) -> Iterator[Notice]:
    """Yield what was learned of the roof. `shade` is from `shade_by_season`."""
    roof, verdict = state.roof, state.condition.verdict
    if _why_no_orientation(site, roof) is None:
        yield from _orientations(site, roof.orientation)
    yield from _shade(site, shade, state.today_s)
    if (clipping_w := roof.ceiling.clipping_pu * site.capacity_w) < NEAR_CEILING * site.limit_w:
        yield Notice("clipping", f"output is limited to about {clipping_w / 1000:,.1f} kW")
    if verdict.share != 1:
        yield Notice(
            "size",
            f"since about {day_in_words(site, verdict.since_s, state.today_s)} the system gives "
            f"{100 * verdict.share:.0f} % of what it did before; the forecast allows for that",
        )
    month = [day for day in days if state.today_s - day.noon_s < 30 * DAY_S]
    lost_kwh = [day.throttled_kwh for day in month]
    if count := sum(is_worth_showing(kwh, site.capacity_w) for kwh in lost_kwh):
        made_kwh = sum(day.measured_kwh for day in month)
        yield Notice(
            "curtailment",
            f"output was throttled on {count} of the last 30 days: the roof made "
            f"{made_kwh:,.1f} kWh and could have made about {made_kwh + sum(lost_kwh):,.1f} kWh",
        )


def unknown(site: Site, state: State, shade: Mapping[str, Floats]) -> Iterator[Notice]:
    """Yield what cannot be said yet, and why, under the code of the finding that it would be."""
    if why := _why_no_orientation(site, state.roof):
        yield Notice("orientation", f"the orientation has not been checked: {why}")
    if unseen := [season for season, share in shade.items() if np.isnan(share).all()]:
        yield Notice(
            "shade",
            f"the shade in {', '.join(unseen)} is not known yet: it takes a few sunny days at "
            "that time of year, or an import of last year's readings",
        )
    if state.days_learned < LEVEL_DAYS:
        yield Notice(
            "size",
            "a loss of output cannot be noticed yet: it takes about two weeks of readings to "
            "learn what the roof usually gives",
        )


def _why_no_orientation(site: Site, roof: Roof) -> str | None:
    found = roof.orientation
    if len(site.arrays) > orientation.MAX_FITTED_ARRAYS:
        return f"one meter cannot tell more than {orientation.MAX_FITTED_ARRAYS} arrays apart"
    if found.agreed and found.misfit > MOST_MISFIT:
        return (
            "no tilt and azimuth fit the sunny hours well. The cause may be much shade, or "
            "several roof faces in one [[array]]. The forecast has learned the roof all the same"
        )
    if found.agreed:
        return None
    if orientation.waits_for_afternoons(roof.hours):
        return "the afternoons are throttled or missing, and from mornings it takes half a year"
    return "it takes sunny days in about four different weeks"


def _orientations(site: Site, found: orientation.Orientation) -> Iterator[Notice]:
    fitted = found.fitted[: len(site.arrays)]
    turned_deg = orientation.angles_between_deg(fitted, orientation.described(site))
    for number, (array, (tilt, azimuth)) in enumerate(zip(site.arrays, fitted, strict=True)):
        is_stated = array.tilt is not None and array.azimuth is not None
        if not is_stated or (found.is_adopted and turned_deg[number] > CONTRADICTED_DEG):
            name = f"the array {array.name!r}" if array.name else f"array {number + 1}"
            name = name if len(site.arrays) > 1 else "the array"
            yield Notice("orientation", f"{name} {_facing(site, array, tilt, azimuth)}")


def _facing(site: Site, array: Array, tilt: float, azimuth: float) -> str:
    if tilt < FLAT_DEG:
        return "lies about flat"
    if orientation.faces_pole(np.array(azimuth), site.latitude):
        return (
            f"faces {direction_name(azimuth)}, or has an east and a west face, "
            "which looks the same; if so, give each face its own [[array]]"
        )
    facing = f"faces about {azimuth:.0f}° ({direction_name(azimuth)})"
    if array.azimuth is not None and abs((azimuth - array.azimuth + 180) % 360 - 180) > 15:
        facing += f", not {array.azimuth:.0f}°"
    tilted = f"is tilted about {tilt:.0f}°"
    if array.tilt is not None and abs(tilt - array.tilt) > 10:
        tilted += f", not {array.tilt:.0f}°"
    return f"{facing}, and {tilted}"


def shade_by_season(site: Site, shade: ShadeMap) -> dict[str, Floats]:
    """Return the beam's share by hour angle in each season's most shaded weeks.

    A share that is not known yet is NaN.
    """
    latitude, declination = np.radians(site.latitude), np.radians(DECLINATIONS_DEG)[:, None]
    height = np.cos(latitude) * np.cos(declination) * np.cos(np.radians(_HOUR_ANGLES_DEG))
    height += np.sin(latitude) * np.sin(declination)
    shares = np.where(height > np.sin(np.radians(SHADED_ABOVE_DEG)), shade.known_shares(), np.nan)
    poleward = np.copysign(1, site.latitude) * DECLINATIONS_DEG
    return {
        season: np.sort(shares[(poleward > low) & (poleward < high)], axis=0)[SHADED_ROWS - 1]
        for season, (low, high, _) in _SEASONS.items()
    }


def _shade(site: Site, shade: Mapping[str, Floats], today_s: int) -> Iterator[Notice]:
    year = datetime.fromtimestamp(today_s, UTC).year
    for season, (_, _, month) in _SEASONS.items():
        share = shade[season]
        judged, dark = np.flatnonzero(~np.isnan(share)), np.flatnonzero(share < SHADED_SHARE)
        if len(dark) < SHADED_COLUMNS:
            continue
        middle = datetime(year, (month + 6 * (site.latitude < 0) - 1) % 12 + 1, 15, tzinfo=UTC)
        noon_s = nearest_noon(site, np.array([middle.timestamp()]))[0]
        for run in np.split(dark, np.flatnonzero(np.diff(dark) > 2) + 1):
            if len(run) >= SHADED_COLUMNS:
                edges_deg = _HOUR_ANGLES_DEG[run[[0, -1]]] + np.array([-0.5, 0.5]) * COLUMN_DEG
                first, last = (_clock(site, noon_s + each * DAY_S / 360) for each in edges_deg)
                when = {
                    (False, False): f"from {first} to {last}",
                    (True, False): f"before {last}",
                    (False, True): f"after {first}",
                    (True, True): "all day",
                }[bool(run[0] == judged[0]), bool(run[-1] == judged[-1])]
                yield Notice("shade", f"shaded {when} in {season}")


def _clock(site: Site, time_s: float) -> str:
    """Return the local time, to the nearest half hour."""
    rounded_s = floor_to(time_s + HOUR_S / 4, HOUR_S // 2)
    return f"{datetime.fromtimestamp(rounded_s, ZoneInfo(site.timezone)):%H:%M}"
