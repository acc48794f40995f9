"""Teaching the roof stage what is left of a day once its sky, level and state are explained."""

import numpy as np

from edgepv.core.grid import coarsen, interpolate_hours
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.models.condition.model import Condition, Explanation, Today
from edgepv.models.condition.sunshine import chance_of_sunshine, sunny_index
from edgepv.models.quality.control import spread
from edgepv.models.roof.model import Roof

# The roof is remembered for years, so it does not learn from an hour that throttling would explain,
# even if throttling has only this chance. It can learn that hour once the suspicion is gone.
SUSPICION = 0.05
# The planes learn only from a day with at least this chance of a bright hour, and only while the
# level's spread is below this.
MIN_BRIGHT_CHANCE, MAX_LEVEL_SPREAD = 0.5, 0.1
MIN_KNOWN_WEEKS = 3  # before that, what looks like a step or a drift is an error of the planes
_DIM_PU = 0.03  # with less clear-sky power, an hour says little of the sunshine


def update_roof(
    roof: Roof, condition: Condition, site: Site, given: Today, today: Explanation
) -> None:
    forecast, level, screened = given.forecast, today.level, given.screened
    unsignalled = today.throttled * ~screened.limited
    suspect = np.minimum(unsignalled / max(condition.throttling.chance, SUSPICION), 1)
    hours_pu = forecast.hourly(today.free_pu)
    unlimited_pu = np.where(screened.limited, np.nan, screened.power_pu / given.present)
    roof.ceiling.update(unlimited_pu, forecast.day.reference_pu)
    _update_shade(roof, given, today, hours_pu, suspect)
    if roof.hours.weeks < MIN_KNOWN_WEEKS:
        condition.level = condition.level.without_step()
    # While a change of level is reported, the planes do not learn, or they would absorb it. A
    # change that is only suspected is not divided out, so that it cannot hide a wrong plane.
    # Under a sun that the planes have not seen, a suspected rise is most likely their own error.
    is_sure = level.bright > MIN_BRIGHT_CHANCE and (
        level.spread < MAX_LEVEL_SPREAD
        or (level.share > 1 and not roof.hours.spans(forecast.day.noon_height))
    )
    # Planes that know a whole year are not wrong by much, so they do not learn a low output.
    is_low = condition.is_low and roof.hours.reaches_last_year(forecast.day.sun.start_s)
    if is_sure and condition.verdict.share == 1 and not is_low:
        limited = forecast.roof.hour_clipped | (coarsen(suspect) > 0.5) | condition.often_throttled
        change = roof.update(site, forecast.day, np.where(limited, np.nan, hours_pu * level.share))
        if change is not None:
            condition.level = condition.level.refitted(change)
    elif condition.throttling.is_told and forecast.day.sun.start_s // DAY_S % 7 == 0:
        # A throttled roof may show no bright hour for months. Its unseen hours were fitted to the
        # description under the sun of that time, so they are fitted again as the sun moves.
        roof.fit_planes(site, forecast.day)


def _update_shade(
    roof: Roof, given: Today, today: Explanation, hours_pu: Floats, suspect: Floats
) -> None:
    forecast, clear, screened = given.forecast, given.forecast.roof, given.screened
    gain = today.level.gain / given.expected.gain  # a new roof's first days change it a lot
    index = hours_pu / (gain * forecast.clear_pu + 1e-9)
    beam_share = coarsen(clear.beam_pu - clear.hidden_pu).clip(0) / (clear.hour_free_pu + _DIM_PU)
    sunny = interpolate_hours(chance_of_sunshine(index, beam_share, given.sky))
    sunny *= today.weight * ~screened.limited
    # A slow reading is spread as on an unshaded roof, or the map would confirm its own edges.
    power = spread(screened.power_pu / today.size, screened.ends, clear.free_pu)
    power = np.where(today.outage, np.nan, power / (gain * sunny_index(index, forecast.clear_pu)))
    roof.shade.update(forecast.day, power, clear.free_pu, clear.beam_pu, sunny, suspect)
