"""MAR and its rivals as in its paper (Marikkar et al. 2020): from the readings alone."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import coarsen, known_mean
from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.evaluation import scoring
from edgepv.models.trained.mar import iterate
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w
from edgepv_training.progress import Announce, silent
from edgepv_training.site.mar import MAX_ORDER, choose_order, least_squares

_CNN_DIFFERENCES = 4
_LSTM_READINGS = 24


@dataclass(frozen=True, eq=False)
class Series:
    """Readings on a grid with a margin at each end, per unit of kWp, and 0 at night."""

    start_s: int
    step_s: int
    measured_pu: Floats
    clear_pu: Floats

    @staticmethod
    def of(site: Site, readings: Readings) -> "Series":
        step_s = readings.step_s
        margin_s = max(_LSTM_READINGS + 1, DAY_S // step_s) * step_s
        time_s = np.arange(readings.time_s[0] - margin_s, readings.time_s[-1] + margin_s, step_s)
        sun = compute_sun(site, int(time_s[0]), int(time_s[-1]) + step_s)
        clear = coarsen(clear_sky_w(site, sun), step_s // SLOT_S) / site.capacity_w
        measured = scoring.measured_w(readings, time_s, step_s) / site.capacity_w
        measured = np.where(np.isnan(measured) & (clear == 0), 0, measured)
        return Series(int(time_s[0]), step_s, measured, clear)

    def index(self, time_s: Ints) -> Ints:
        return (time_s - self.start_s) // self.step_s


def forecast_rivals(
    series: Series,
    issues: Ints,
    leads: Ints,
    networks: bool,
    seed: int,
    announce: Announce = silent,
) -> tuple[dict[str, Floats], int]:
    """Return each method's power as (issues, leads), and MAR's order.

    Lead 0 is the next reading. All methods are fitted on the data before the first issue.
    """
    measured, clear = series.measured_pu, series.clear_pu
    past = measured[: issues[0]]
    mean, spread = np.nanmean(past), np.nanstd(past) + 1e-6
    standard = (measured - mean) / spread
    taught = np.arange(_LSTM_READINGS, issues[0] - leads.max())
    taught = taught[(clear[taught[:, None] + leads] > 0).any(axis=1)]
    by_day = taught[clear[taught] > 0]
    mean_day = _mean_day(standard, issues[0], max(DAY_S // series.step_s, 1))
    order = choose_order(_windows(standard - mean_day, by_day + 1, MAX_ORDER + 1))
    answers = {}
    for name, trend in (("AR", np.zeros(len(standard))), ("MAR", mean_day)):
        weights = least_squares(_windows(standard - trend, by_day + 1, order + 1), order)
        steps = iterate(weights, leads.max() + 1)[leads]
        recent = _windows(standard - trend, issues, order)
        answers[name] = recent @ steps.T + trend[issues[:, None] + leads]
    if networks:
        answers |= _networks(standard, taught, issues, leads, seed, announce)
    last = issues[:, None] - 1
    share = np.where(clear[last] > 0.05, measured[last] / np.maximum(clear[last], 0.05), 0.75)
    return {
        "last value": np.repeat(measured[last], len(leads), axis=1),
        "clear-sky persistence": np.minimum(share, 1.2) * clear[last + 1 + leads],
        **{name: np.maximum(mean + spread * answer, 0) for name, answer in answers.items()},
    }, order


def _windows(values: Floats, ends: Ints, count: int) -> Floats:
    """Return the `count` values before each end, newest first."""
    lagged: Floats = values[ends[:, None] - 1 - np.arange(count)]
    return lagged


def _mean_day(values: Floats, known: int, per_day: int) -> Floats:
    days = values[: known // per_day * per_day].reshape(-1, per_day)
    return np.resize(np.nan_to_num(known_mean(days, axis=0)), len(values))


def _networks(
    standard: Floats, taught: Ints, issues: Ints, leads: Ints, seed: int, announce: Announce
) -> dict[str, Floats]:
    from edgepv_training.neural.baselines import mar_paper_cnn, mar_paper_lstm

    answers = {}
    for name, network, values, count, base in (
        ("CNN", mar_paper_cnn, np.diff(standard, prepend=np.nan), _CNN_DIFFERENCES, standard),
        ("LSTM", mar_paper_lstm, standard, _LSTM_READINGS, np.zeros(len(standard))),
    ):
        announce(f"the MAR paper's {name}")
        rows = taught[np.isfinite(_windows(values, taught, count)).all(axis=1)]
        if len(rows):
            inputs, asked = (
                _windows(values, ends, count)[:, ::-1, None] for ends in (rows, issues)
            )
            target = standard[rows[:, None] + leads] - base[rows - 1, None]
            answer = network(inputs, target, np.nan_to_num(asked), seed) + base[issues - 1, None]
            answers[name] = np.where(np.isnan(asked).any(axis=1), np.nan, answer)
    return answers
