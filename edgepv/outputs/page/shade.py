"""The learned shade over the sun's paths, drawn as a shade survey draws it.

The chart is the view from the panels towards the equator. A bearing is counted from the middle of
that view, so east is on the left in the northern hemisphere and on the right in the southern.
"""

from dataclasses import dataclass
from datetime import date, datetime
from string import ascii_uppercase
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.site import COMPASS_POINTS, Site, direction_name
from edgepv.core.times import DAY_S
from edgepv.forecaster.survey import Survey
from edgepv.outputs.page import charts, markup
from edgepv.outputs.page.charts import Axes
from edgepv.outputs.page.day_axis import clock
from edgepv.physics.almanac import is_on_sun_path, sun_position
from edgepv.physics.power import equator_azimuth, skyline_deg

_STEP_S = 600
_PATHS = {6: "june", 3: "equinox", 12: "december"}
_PATH_NAMES = {"june": "21 June", "equinox": "March and September", "december": "21 December"}
# A cell is drawn as shaded from this loss of the beam, and in darker tones for more.
_TONES = (0.15, 0.35, 0.55, 0.75)
# An obstacle is a patch of cells that each lose this much. A smaller patch than this, which is
# about 7° by 7°, is drawn but not named: most such patches are the blurred edge of a larger one.
_OBSTACLE_LOSS, _OBSTACLE_SQUARE_DEG = 0.35, 50
_MOST_OBSTACLES = 6


@dataclass(frozen=True, eq=False)
class _Path:
    """Where the sun is on the 21st of a month, which is the day of the solstices."""

    day: date
    time_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats


def card(site: Site, survey: Survey | None, year: int, cost: str) -> str:
    """Draw the shade's card. `cost` is a paragraph on the energy that the shade takes."""
    zone, middle_deg = ZoneInfo(site.timezone), equator_azimuth(site.latitude)
    paths = {month: _path(site, date(year, month, 21)) for month in range(1, 13)}
    up = np.hstack([[p.azimuth_deg, p.elevation_deg] for p in paths.values()])
    up = up[:, up[1] > 0]
    reach_deg = min(np.abs(_bearing(up[0], middle_deg)).max() + 10, 180)
    axes = Axes(-reach_deg, reach_deg, min(up[1].max() + 8, 90))

    under = axes.grid(suffix="°") + _compass(axes, middle_deg)
    shapes = _cells(site, survey, axes) if survey else ""
    for month, kind in _PATHS.items():
        shapes += _curve(axes, kind, paths[month], middle_deg)
    for horizon in dict.fromkeys(array.horizon for array in site.arrays if array.horizon):
        across = np.arange(axes.left, axes.right)
        shapes += axes.line("horizon", across, skyline_deg(horizon, middle_deg + across))
    over = _hours(axes, paths[6 if site.latitude >= 0 else 12], zone, middle_deg)

    body, listed = "", []
    if survey is None or np.isnan(survey.beam_share).all():
        body = markup.empty(
            "The shade is not known yet. edgepv learns each part of the sky from readings on "
            "sunny days, so the picture fills as the sun moves through the year."
        )
    else:
        for letter, cells in zip(ascii_uppercase, _obstacles(survey), strict=False):
            rows, columns = np.nonzero(cells)
            bearing = _bearing(survey.azimuth_deg[columns], middle_deg)
            height = survey.elevation_deg[rows]
            nearest = np.hypot(bearing - bearing.mean(), height - height.mean()).argmin()
            over += _pin(axes, "obstacle", bearing[nearest], height[nearest], letter)
            listed.append(f"<li>{_describe(survey, cells, list(paths.values()))}</li>")
        body = cost + (
            f'<ol id="obstacles" type="A">{"".join(listed)}</ol>'
            if listed
            else "<p>No obstacle stands out in the part of the sky that is known.</p>"
        )
    names = {"free": "Free", "shade": "Shaded", "unseen": "Not known yet"}
    names |= _PATH_NAMES | {"horizon": "Horizon in site.toml"}
    drawn = {kind: name for kind, name in names.items() if f'class="{kind}' in shapes}
    about = "Chart. The sun's paths over the year, and where obstacles hide the sun"
    view = markup.note(
        f"The sky as the panels see it, looking {direction_name(middle_deg)}. The numbers are the "
        "hours of the longest day. Only the part of the sky that the sun crosses can be learned."
    )
    table = _by_month(survey, list(paths.values()), zone) if survey else ""
    body = charts.plot(about, under, shapes, over=over) + view + body + table
    return markup.card("shade", "Shade over the sun's paths", body, markup.legend(drawn))


def _path(site: Site, day: date) -> _Path:
    midnight_s = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(site.timezone)).timestamp()
    time_s = midnight_s + np.arange(0.0, DAY_S + 1, _STEP_S)
    return _Path(day, time_s, *sun_position(site, time_s))


def _bearing(azimuth_deg: Floats, middle_deg: float) -> Floats:
    return (azimuth_deg - middle_deg + 180) % 360 - 180


def _compass(axes: Axes, middle_deg: float) -> str:
    return "".join(
        axes.label(
            "tick minor" if bearing % 90 else "tick",
            bearing,
            COMPASS_POINTS[round((middle_deg + bearing) / 22.5) % 16],
        )
        for bearing in range(-180, 181, 45)
        if axes.left <= bearing <= axes.right
    )


def _curve(axes: Axes, kind: str, path: _Path, middle_deg: float) -> str:
    """Draws a path of the sun. It breaks where it leaves one side of the chart for the other."""
    bearing, elevation = _bearing(path.azimuth_deg, middle_deg), path.elevation_deg
    leaps = np.abs(np.diff(bearing, prepend=bearing[0])) > 180
    hidden = leaps | (elevation < -1) | (np.abs(bearing) > axes.right)
    return axes.line(kind, bearing, np.where(hidden, np.nan, elevation))


def _hours(axes: Axes, path: _Path, zone: ZoneInfo, middle_deg: float) -> str:
    """Labels every other full hour on a path."""
    bearing, pins = _bearing(path.azimuth_deg, middle_deg), []
    for step in np.flatnonzero(path.elevation_deg[:-1] > 2):
        local = datetime.fromtimestamp(path.time_s[step], zone)
        if local.minute == 0 and local.hour % 2 == 0:
            height = path.elevation_deg[step]
            pins.append(_pin(axes, "hour", bearing[step], height, str(local.hour)))
    return "".join(pins)


def _pin(axes: Axes, kind: str, bearing: float, elevation: float, text: str) -> str:
    place = f"left:{axes.x(bearing):.1f}%;top:{axes.y(elevation):.1f}%"
    return f'<span class="pin {kind}" style="{place}">{text}</span>'


def _cell_deg(survey: Survey) -> tuple[float, float]:
    return (
        float(survey.azimuth_deg[1] - survey.azimuth_deg[0]),
        float(survey.elevation_deg[1] - survey.elevation_deg[0]),
    )


def _cells(site: Site, survey: Survey, axes: Axes) -> str:
    loss, (width, height) = 1 - survey.beam_share, _cell_deg(survey)
    bearing = _bearing(survey.azimuth_deg, equator_azimuth(site.latitude))
    crossed = is_on_sun_path(site, survey.azimuth_deg, survey.elevation_deg[:, None], height / 2)
    tones = np.where(np.isnan(loss), -1, np.digitize(loss, _TONES))
    kinds = {"unseen": crossed & (tones < 0), "free": crossed & (tones == 0)}
    kinds |= {f"shade tone-{n}": crossed & (tones == n) for n in range(1, len(_TONES) + 1)}
    left, right = (np.clip(axes.x(bearing + side * width / 2), 0, 100) for side in (-1, 1))
    low, high = (axes.y(survey.elevation_deg + side * height / 2) for side in (-1, 1))
    shapes = []
    for kind, where in kinds.items():
        boxes = "".join(
            f"M{left[across]:.2f} {low[up]:.2f}V{high[up]:.2f}H{right[across]:.2f}V{low[up]:.2f}z"
            for up, across in np.argwhere(where)
        )
        shapes.append(f'<path class="{kind}" d="{boxes}"/>' * bool(boxes))
    return "".join(shapes)


def _obstacles(survey: Survey) -> list[Bools]:
    """Returns the patches of shaded cells that touch each other, the largest first."""
    left, patches = 1 - survey.beam_share >= _OBSTACLE_LOSS, []
    while left.any():
        patch, size = np.zeros_like(left), 0
        patch.flat[left.argmax()] = True
        while patch.sum() > size:
            size = patch.sum()
            grown = patch | np.roll(patch, 1, axis=1) | np.roll(patch, -1, axis=1)
            grown[1:] |= patch[:-1]
            grown[:-1] |= patch[1:]
            patch = grown & left
        left &= ~patch
        if size * np.prod(_cell_deg(survey)) >= _OBSTACLE_SQUARE_DEG:
            patches.append(patch)
    return sorted(patches, key=np.count_nonzero, reverse=True)[:_MOST_OBSTACLES]


def _along(survey: Survey, cells: Floats | Bools, path: _Path) -> Floats:
    """Returns the value of the cell that the sun is in at each time of a path; NaN by night."""
    width, height = _cell_deg(survey)
    column = np.rint((path.azimuth_deg - survey.azimuth_deg[0]) / width).astype(int)
    row = np.rint((path.elevation_deg - survey.elevation_deg[0]) / height).astype(int)
    values = cells[np.clip(row, 0, len(cells) - 1), column % cells.shape[1]]
    return np.where(path.elevation_deg > 0, values, np.nan)


def _describe(survey: Survey, cells: Bools, paths: list[_Path]) -> str:
    (width, height), (rows, columns) = _cell_deg(survey), np.nonzero(cells)
    angle = np.radians(survey.azimuth_deg[columns])
    centre = float(np.degrees(np.arctan2(np.sin(angle).mean(), np.cos(angle).mean())) % 360)
    sideways = _bearing(survey.azimuth_deg[columns], centre)
    start, end = centre + sideways.min() - width / 2, centre + sideways.max() + width / 2
    taken_pct = 10 * round(10 * float(1 - survey.beam_share[cells].mean()))
    text = (
        f"In the <b>{direction_name(centre)}</b>, from {round(start) % 360}° to "
        f"{round(end) % 360}°, and up to {survey.elevation_deg[rows].max() + height / 2:.0f}° "
        f"high. It takes about {taken_pct}&nbsp;% of the direct sunlight there"
    )
    is_hit = np.array([(_along(survey, cells, path) > 0).any() for path in paths])
    return f"{text}{_months(is_hit, paths)}."


def _months(is_hit: Bools, paths: list[_Path]) -> str:
    if is_hit.all() or not is_hit.any():
        return ", all year" if is_hit.all() else ""
    # Counted from a month without shade, a winter is one run and not two.
    order = np.roll(np.arange(12), -int(is_hit.argmin()))
    spans = []
    for run in charts.runs(is_hit[order]):
        first, last = (f"{paths[order[n]].day:%B}" for n in (run[0], run[-1]))
        spans.append(f"in {first}" if first == last else f"from {first} to {last}")
    return f", {' and '.join(spans)}"


def _by_month(survey: Survey, paths: list[_Path], zone: ZoneInfo) -> str:
    rows = []
    for path in paths:
        loss, is_day = _along(survey, 1 - survey.beam_share, path), path.elevation_deg > 0
        spans = [
            f"{clock(path.time_s[run[0]], zone)} to {clock(path.time_s[run[-1]] + _STEP_S, zone)}"
            for run in charts.runs(loss >= _OBSTACLE_LOSS)
        ]
        seen = f"{100 * (~np.isnan(loss[is_day])).mean():.0f} %" if is_day.any() else "no sun"
        rows.append([markup.short_date(path.day), "<br>".join(spans) or "none found", seen])
    heads = ("Day", "Shaded", "Share of the path that is known")
    return markup.figures("shade", "The shaded hours on a day of each month", heads, rows)
