"""A fleet backtest's forecasts as CSV, with their quantiles."""

import gzip
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from edgepv.forecaster.forecast import BAND
from edgepv.history.table import format_times
from edgepv_training.fleet.data.areas import sub_regions
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.totals import upscaled_w
from edgepv_training.fleet.evaluation.backtest import Plan, Run
from edgepv_training.fleet.evaluation.bands import running_quantiles
from edgepv_training.fleet.evaluation.scores import Truth, clear_sky_w, windows_of

_ROWS_AT_ONCE = 50_000


def write_forecasts(
    path: Path, fleet: Fleet, plan: Plan, run: Run, truth: Truth, levels: Sequence[float] = ()
) -> dict[str, float]:
    """Write the CSV. Return the % of each output's daylight readings between P10 and P90."""
    levels = (*BAND, *sorted(set(levels) - set(BAND)))
    header = ["site", "issue_time", "time", "power_w", *(f"p{100 * q:g}_w" for q in levels)]
    coverage_pct = {}
    with _replacing(path) as file:
        file.write(",".join(header) + "\n")
        for name, power_w, measured_w, clear_w in _outputs(fleet, plan, run, truth):
            quantiles_w = running_quantiles(plan, levels, power_w, measured_w, clear_w)
            file.writelines(_lines(name, plan, np.dstack([power_w, quantiles_w])))
            inside = (quantiles_w[..., 0] <= measured_w) & (measured_w <= quantiles_w[..., 2])
            if count := np.isfinite(measured_w + power_w).sum():
                coverage_pct[name] = float(100 * inside.sum() / count)
    return coverage_pct


def _outputs(
    fleet: Fleet, plan: Plan, run: Run, truth: Truth
) -> Iterator[tuple[str, Singles, Singles, Singles]]:
    """Yield each output's name, and its forecasts, readings and clear sky as (issues, steps)."""
    clear_w = clear_sky_w(fleet, plan, [*fleet.names, ""])
    measured = dict(zip(truth.names, truth.power_w.swapaxes(0, 1), strict=True))
    areas = sub_regions(fleet, plan.regions) if set(run.outputs) - set(measured) else {}
    for name, power_w in zip(run.outputs, run.power_w.swapaxes(0, 1), strict=True):
        if name in measured:
            yield name, power_w, measured[name], clear_w[:, fleet.row_of.get(name, -1)]
        else:
            rows = [fleet.row_of[site] for site in areas[name]]
            sum_w = windows_of(fleet, plan, upscaled_w(fleet)[rows].sum(axis=0, keepdims=True))
            yield name, power_w, sum_w[:, 0], clear_w[:, rows].sum(axis=1)


def _lines(name: str, plan: Plan, values_w: Singles) -> Iterator[str]:
    """Yield one output's CSV rows. A slot with no forecast has no row."""
    issues, steps = np.nonzero(np.isfinite(values_w[..., 0]))
    layout = f"{name},%s,%s" + ",%.1f" * values_w.shape[2] + "\n"
    for first in range(0, len(issues), _ROWS_AT_ONCE):
        issue, step = (at[first : first + _ROWS_AT_ONCE] for at in (issues, steps))
        times_s = plan.issue_s[issue] + np.outer([0, plan.step_s], step)
        distinct_s, which = np.unique(times_s, return_inverse=True)
        stamps = np.array(format_times(distinct_s), dtype=object)[which.reshape(2, -1)]
        rows = zip(*stamps, *values_w[issue, step].T.tolist(), strict=True)
        yield "".join([layout % row for row in rows])


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """Open a text file that is written in pieces, but still appears whole or not at all."""
    special = path.exists() and not path.is_file()  # such as /dev/stdout
    draft = path if special else path.with_name(f".{path.name}.part")
    try:
        with gzip.open(draft, "wt", 3) if path.suffix == ".gz" else draft.open("w") as file:
            yield file
        if not special:
            draft.replace(path)
    finally:
        if not special:
            draft.unlink(missing_ok=True)
