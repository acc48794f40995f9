"""From a site's history to a bundle.

Each model is first fitted without the latest days and scored on them, as exported. That chooses
the gap model, says whether quantile trees help, and gives the scores. The chosen ones are then
fitted on everything.
"""

import importlib
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.bundles import Manifest, pack_bundle
from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, format_date
from edgepv.forecaster import replay
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training.progress import Announce, silent
from edgepv_training.site import held_out
from edgepv_training.site.dataset import SETTLING_DAYS, day_start_s, has_forecast, meter_step
from edgepv_training.site.held_out import Gain, HeldOut
from edgepv_training.site.mar import fit_mar

LEAST_DAYS = 21
GAP_CHOICES: Mapping[str, tuple[str, ...]] = {
    "auto": ("gap-trees", "gap-lstm"),
    "xgboost": ("gap-trees",),
    "lstm": ("gap-lstm",),
    "both": ("gap-trees", "gap-lstm"),
    "none": (),
}
BOTH = "mean of both"

HELD_OUT_SHARE = 0.2
MOST_HELD_OUT_DAYS = 90
# A network costs the gateway memory, so it must cut the held-out error by this share.
_NETWORK_MARGIN = 0.005
# Each is `module.function(examples, seed)`, imported when needed since most need TensorFlow.
_TRAINERS = {
    "gap-trees": "gap_trees.fit_gap_trees",
    "quantile-trees": "quantile_trees.fit_quantile_trees",
    "gap-lstm": "gap_lstm.fit_gap_lstm",
    "blend-tcn": "blend_tcn.fit_blend_tcn",
    "reconcile-tcn": "reconcile_tcn.fit_reconcile_tcn",
}


class TooLittleHistory(InputError):
    """There are too few usable days to fit a model."""


@dataclass(frozen=True)
class Options:
    gap: str = "auto"  # of `GAP_CHOICES`
    blend: bool = False
    reconcile: bool = False
    seed: int = 0
    networks: bool = True  # whether `auto` may try the LSTM
    nowcast: bool = True  # off only where no reading of the day will come

    def require_libraries(self) -> None:
        """Fail before the work, not after it, if an extra is missing."""
        importlib.import_module("xgboost")
        if self.blend or self.reconcile or self.gap in ("lstm", "both"):
            importlib.import_module("edgepv_training.neural")


@dataclass(frozen=True, eq=False)
class Fitted:
    data: bytes  # the bundle's file
    manifest: Manifest
    parts: Mapping[str, Part]
    scores: HeldOut | None
    notes: tuple[str, ...]  # what was chosen or left out, and why


def fit_bundle(
    site: Site,
    readings: Readings,
    runs: Sequence[WeatherRun],
    options: Options = Options(),
    *,
    until_s: int | None = None,
    extra_parts: Mapping[str, Part] | None = None,
    announce: Announce = silent,
) -> Fitted:
    """Fit a bundle on the days that ended by `until_s`, and add `extra_parts` to it unchanged."""
    options.require_libraries()
    announce("replaying the history as the gateway saw it")
    end_s = int(readings.time_s[-1]) + readings.step_s + DAY_S if len(readings.time_s) else 0
    examples = replay.training_examples(
        site, readings, runs, end_s if until_s is None else min(end_s, until_s)
    )
    step = meter_step(readings.between(-np.inf, end_s if until_s is None else until_s))
    return fit_examples(
        site, examples, step.step_s, options,
        extra_parts=extra_parts, announce=announce, is_fine=step.fits,
    )  # fmt: skip


def fit_examples(
    site: Site,
    examples: Sequence[TrainingExample],
    step_s: int,
    options: Options,
    *,
    extra_parts: Mapping[str, Part] | None = None,
    announce: Announce = silent,
    scored: bool = True,
    is_fine: Callable[[TrainingExample], bool] = lambda _: True,
) -> Fitted:
    """Fit a bundle on training examples.

    `step_s` is the meter's step, and `is_fine` tells whether a day was measured that finely. If
    `scored` is false, days are held out only to choose between models.
    """
    usable = [example for example in examples if example.near is not None]
    if len(usable) < LEAST_DAYS:
        raise TooLittleHistory(
            f"training needs {LEAST_DAYS} days of usable readings, and there are {len(usable)}; "
            "add history, or check the power's unit and sign and the site's kwp and position"
        )
    notes: list[str] = []
    hour_kinds = _hour_kinds(usable, options, notes)
    near_kinds = ["mar", "near-trees", *(["reconcile-tcn"] if options.reconcile else [])]
    settled = usable[SETTLING_DAYS:]
    fine = list(filter(is_fine, settled))
    days = {
        "hour": list(filter(has_forecast, settled)),
        "near": fine if len(fine) >= LEAST_DAYS - SETTLING_DAYS else settled,
    }
    kinds = {"hour": hour_kinds, "near": near_kinds if options.nowcast else []}

    def fit(role: str, trial: bool) -> dict[str, Part]:
        own = _split(days[role])[0] if trial else days[role]
        parts = {}
        for kind in kinds[role]:
            announce(f"fitting {kind} on {len(own)} days" + " to score it" * trial)
            parts[kind] = fit_part(kind, own, step_s, options.seed)
        return parts

    scores = quantiles = None
    if hour_kinds and options.gap != "none":
        announce("fitting quantile-trees to score them")
        quantiles = _quantile_gain(days["hour"], step_s, options.seed)
    choosing = options.gap == "auto" and "gap-lstm" in hour_kinds
    if scored or choosing:
        latest = _split(days["hour"] if hour_kinds else settled)[1]
        errors = _day_ahead_errors(latest, fit("hour", trial=True))
        day_ahead = {name: held_out.rmse_pct(values) for name, values in errors.items()}
        if choosing:
            kinds["hour"] = _choose_gap(hour_kinds, day_ahead, notes)
        if scored:
            models = {name: part.model() for name, part in fit("near", trial=True).items()}
            near = held_out.near_scores(_split(days["near"])[1], models)
            scores = HeldOut(
                day_start_s(latest[0]), day_start_s(latest[-1]) + DAY_S, day_ahead, near, quantiles
            )
    if quantiles and quantiles.helps:
        kinds["hour"] = [*kinds["hour"], "quantile-trees"]
    elif quantiles:
        notes.append(quantiles.why_left_out("quantile-trees"))
    parts = fit("hour", trial=False) | fit("near", trial=False) | dict(extra_parts or {})
    period_s = day_start_s(examples[0]), day_start_s(examples[-1]) + DAY_S
    manifest = Manifest.of(site, *period_s, scores.flat() if scores else None)
    return Fitted(pack_bundle(manifest, parts), manifest, parts, scores, tuple(notes))


def fit_part(kind: str, examples: Sequence[TrainingExample], step_s: int, seed: int) -> Part:
    if kind == "mar":
        return fit_mar(examples, step_s)
    if kind == "near-trees":
        from edgepv_training.site.near_trees import fit_near_trees  # XGBoost may be missing

        return fit_near_trees(examples, step_s, seed)
    module, _, name = _TRAINERS[kind].rpartition(".")
    part: Part = getattr(importlib.import_module(f"{__package__}.{module}"), name)(examples, seed)
    return part


def has_tensorflow() -> bool:
    return all(importlib.util.find_spec(name) for name in ("tensorflow", "keras"))


def _hour_kinds(
    examples: Sequence[TrainingExample], options: Options, notes: list[str]
) -> list[str]:
    kinds = [*GAP_CHOICES[options.gap], *(["blend-tcn"] if options.blend else [])]
    days = sum(map(has_forecast, examples))
    if kinds and days < LEAST_DAYS:
        lack = (
            f"it needs {LEAST_DAYS} days with both readings and weather forecasts, and up to "
            f"{format_date(day_start_s(examples[-1]))} there are {days}; "
            "`edgepv-train fetch-weather` gets archived forecasts"
        )
        if options.gap not in ("auto", "none") or options.blend:
            raise TooLittleHistory(f"cannot fit {kinds[-1]}: {lack}")
        notes.append(f"no gap model: {lack}")
        return []
    if options.gap == "auto" and not (options.networks and has_tensorflow()):
        kinds.remove("gap-lstm")
        if options.networks:
            notes.append("the LSTM was not tried: it needs the extra 'neural'")
    return kinds


def _split(
    examples: Sequence[TrainingExample],
) -> tuple[Sequence[TrainingExample], Sequence[TrainingExample]]:
    held = min(int(np.ceil(HELD_OUT_SHARE * len(examples))), MOST_HELD_OUT_DAYS)
    return examples[:-held], examples[-held:]


def _quantile_gain(examples: Sequence[TrainingExample], step_s: int, seed: int) -> Gain:
    earlier, latest = _split(examples)
    model = fit_part("quantile-trees", earlier, step_s, seed).model()
    losses = 100 * np.nanmean(held_out.pinball_losses(latest, model), axis=1)
    return Gain("pinball loss", *map(float, losses))


def _day_ahead_errors(
    examples: Sequence[TrainingExample], parts: Mapping[str, Part]
) -> dict[str, Floats]:
    errors = held_out.day_ahead_errors(examples, {name: p.model() for name, p in parts.items()})
    if {"gap-trees", "gap-lstm"} <= set(errors):
        errors[BOTH] = (errors["gap-trees"] + errors["gap-lstm"]) / 2
    return errors


def _choose_gap(kinds: list[str], rmse: Mapping[str, float], notes: list[str]) -> list[str]:
    best = min("gap-lstm", BOTH, key=rmse.__getitem__)
    if not rmse[best] < (1 - _NETWORK_MARGIN) * rmse["gap-trees"]:
        notes.append("gap model: trees, since the LSTM did not validate clearly better")
        return [kind for kind in kinds if kind != "gap-lstm"]
    if best == BOTH:
        notes.append("gap model: trees and the LSTM, since their mean validated best")
        return kinds
    notes.append("gap model: the LSTM, since it validated best")
    return [kind for kind in kinds if kind != "gap-trees"]
