"""What the gap paper's variants scored, and the relation that they rest on."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from edgepv.core.series import Floats
from edgepv_training.compare.gap_paper import REFERENCE, VARIANTS, Hours, Variant
from edgepv_training.report import plots
from edgepv_training.report.page import Picture, Section, Table, number
from edgepv_training.site.held_out import rmse_pct


def variant_scores(hours: Hours, forecasts: Mapping[Variant, Floats]) -> dict[Variant, float]:
    return {
        v: rmse_pct((power - hours.measured_pu)[hours.sun_up]) for v, power in forecasts.items()
    }


def gap_section(hours: Hours, forecasts: Mapping[Variant, Floats]) -> Section:
    title = "The gap paper"
    if not forecasts:
        lack = "Its variants need a week of complete days with cloud or irradiance forecasts."
        return Section(title, [lack])
    scores = variant_scores(hours, forecasts)
    reference = scores.get(REFERENCE, np.nan)
    rows = []
    for variant in VARIANTS:
        rmse = scores.get(variant, np.nan)
        gains = 100 * (1 - rmse / reference), variant.claimed_gain_pct
        rows.append([variant.name, number(rmse), *(number(gain, 0, " %") for gain in gains)])
    best = VARIANTS.index(min(scores, key=scores.__getitem__))
    text = (
        "Delinchant et al. learn the gap between clear-sky and measured power in place of the "
        "power. Their nine variants are trained here on the days before the scored period, frozen, "
        "and asked once a day. The gain is the reduction in RMSE against the first row."
    )
    if hours.cloud_is_derived:
        text += " This folder has no cloud cover, so 1 − forecast GHI / clear-sky GHI stands in."
    header = ["Variant", "RMSE", "Gain", "Gain in the paper"]
    table = Table("RMSE in % of kWp", header, rows, frozenset({(best, 1)}))
    gap = hours.clear_pu - hours.measured_pu
    pictures = _scatter(hours, "Power", hours.measured_pu), _scatter(hours, "Gap", gap)
    return Section(title, [text, table, *pictures])


def _scatter(hours: Hours, name: str, values_pu: Floats) -> Picture:
    rows = hours.sun_up & np.isfinite(values_pu + hours.cloud)
    cloud, values = 100 * hours.cloud[rows], 100 * values_pu[rows]
    tenth = np.minimum(cloud // 10, 9)
    means = np.array(
        [(cloud[tenth == t].mean(), values[tenth == t].mean()) for t in np.unique(tenth)]
    )
    correlation = np.corrcoef(cloud, values)[0, 1] if cloud.std() * values.std() > 0 else np.nan

    def draw(axes: Axes) -> None:
        axes.scatter(cloud, values, s=4, alpha=0.2, linewidths=0, rasterized=True)
        axes.plot(*means.T, "o-", color=plots.COLOURS[3], markersize=3, label="mean")
        axes.set(xlabel="forecast cloud cover, %", ylabel=f"{name.lower()}, % of kWp")

    caption = f"{name} against cloud cover, by daylight hour: correlation {number(correlation)}"
    return plots.picture(caption, draw)
