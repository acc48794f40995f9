"""From sites to sub-regions and the total, so that all add up and each has a calibrated band.

"Rows" are power, P10, P50, P90 and clear sky in W, along the first axis.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv_training.fleet.data.areas import Areas
from edgepv_training.fleet.data.fleet import TOTAL, Singles
from edgepv_training.fleet.data.totals import MAX_RATIO

ROWS = 5
# How wide a sum's band is below and above, as a share of its sites' bands added up.
Stretch = tuple[float, float]
# As if all sites erred together, which is the widest that the band of their sum can be.
UNCALIBRATED: Stretch = (1.0, 1.0)

_BRIGHTEST = 1.2  # of clear sky
_LEAST_DAYS = 7


def groups_of(areas: Areas, sites: Sequence[str]) -> Mapping[str, Ints]:
    """Return, for each site, each sub-region and the total, its members' indices in `sites`."""
    place_of = {name: place for place, name in enumerate(sites)}
    members = {**{name: (name,) for name in sites}, **areas, TOTAL: tuple(sites)}
    return {
        group: np.array([place_of[n] for n in names if n in place_of], dtype=np.int64)
        for group, names in members.items()
    }


def following(
    power_w: Singles,
    clear_w: Singles,
    groups: Mapping[str, Ints],
    wanted_w: Mapping[str, Singles],
    width: int = 1,
) -> Singles:
    """Scale the sites' power (sites, ..., slots), so that each group's sum equals `wanted_w`.

    One slot of `wanted_w` spans `width` of the sites' slots. Where it is NaN, nothing is scaled.
    """
    scaled_w = power_w.copy()
    for name, target_w in wanted_w.items():
        places = groups.get(name, ())
        if not len(places) or (name == TOTAL and len(wanted_w) > 1):
            continue
        sum_w = power_w[places].sum(axis=0).reshape(*target_w.shape, width).mean(axis=-1)
        # In twilight both are nearly nothing, and their ratio is noise.
        small_w = 0.002 * clear_w[places].sum(axis=0).max() + 1e-6
        ratio = np.nan_to_num((target_w + small_w) / (sum_w + small_w), nan=1)
        scaled_w[places] *= np.repeat(np.clip(ratio, 0, MAX_RATIO), width, axis=-1)
    return np.asarray(np.minimum(scaled_w, np.maximum(power_w, _BRIGHTEST * clear_w)))


def moved_to(rows: Singles, power_w: Singles) -> Singles:
    """Return the rows with `power_w` as the expected power, and the band shifted along with it."""
    top_w = np.maximum(np.maximum(rows[3], rows[4]), power_w)
    band_w = np.clip(rows[1:4] + (power_w - rows[0]), 0, top_w)
    return np.concatenate([power_w[None], band_w, rows[4:]])


def with_band(summed: Singles, stretch: Stretch) -> Singles:
    """Return the rows of a group, from the sum of its sites' rows.

    The sites' own bands already allow for the lead, the sky and the weather forecast. `stretch`
    adds what they cannot know: how far the sites' errors cancel.
    """
    middle_w, below_w, above_w = _spread(summed)
    top_w = np.maximum(np.maximum(summed[3], _BRIGHTEST * summed[4]), middle_w)
    p10_w = np.maximum(middle_w - stretch[0] * below_w, 0)
    p90_w = np.minimum(middle_w + stretch[1] * above_w, top_w)
    return np.stack([summed[0], p10_w, middle_w, p90_w, summed[4]])


def learn_stretch(summed: Singles, measured_w: Floats | Singles) -> Stretch:
    """Learn a group's stretch from held-out forecasts, given as (ROWS, days, hours)."""
    middle_w, below_w, above_w = _spread(summed)
    known = np.isfinite(measured_w) & past_twilight(summed) & (below_w > 0) & (above_w > 0)
    days = int(known.any(axis=1).sum())
    if days < _LEAST_DAYS:
        return UNCALIBRATED
    # A day's errors are correlated, so the conformal correction counts each day as two samples.
    level = 0.9 * (1 + 1 / (2 * days))
    error_w = (measured_w - middle_w)[known]
    low, high = np.quantile([-error_w / below_w[known], error_w / above_w[known]], level, axis=1)
    return float(np.clip(low, 0.1, 3)), float(np.clip(high, 0.1, 3))


def past_twilight(rows: Singles) -> Bools:
    """Tell which slots are past twilight, in which a band is too narrow for a miss to matter."""
    return np.asarray(rows[4] > 0.02 * rows[4].max())


def _spread(summed: Singles) -> tuple[Singles, Singles, Singles]:
    """Return a sum's median, and its band's width below and above.

    A sum is less skewed than its parts, so its median is moved halfway to its mean.
    """
    power_w, p10_w, p50_w, p90_w, _ = summed
    return (power_w + p50_w) / 2, p50_w - p10_w, p90_w - p50_w
