"""A simulated roof's examples, and ways to plant in them something that a model should find."""

from dataclasses import replace
from functools import cache

import numpy as np

from edgepv.forecaster import replay
from edgepv.history.folder import write_folder
from edgepv.models.trained.gap import gap_scale
from edgepv.models.trained.inputs import HISTORY_HOURS, NEAR_SLOTS
from tests.support.simulated_sites import simulated_sites

DAYS = 40
TRAINED = 30  # the days after these are for scoring
AHEAD = slice(HISTORY_HOURS, None)


@cache
def roof():
    return simulated_sites(1, DAYS)[0]


@cache
def examples():
    found = replay.training_examples(roof().site, roof().readings, roof().runs, roof().end_s)
    return tuple(example for example in found if example.near is not None)


def folder(path, readings=None, runs=None):
    own = roof()
    write_folder(path, own.toml, readings or own.readings, own.runs if runs is None else runs)
    return path


def with_afternoon_shade(example):
    """The roof gives what the gateway expects, but less when the sun is in the west."""
    inputs = example.hours
    shade = 0.15 * gap_scale(inputs.clear_pu) * (inputs.features["sun_east"] < -0.2)
    target = np.maximum(inputs.own_pu - shade, 0)[AHEAD]
    return replace(example, hour_target_pu=np.where(inputs.clear_pu[AHEAD] > 0, target, np.nan))


def with_a_hesitant_nowcast(example):
    """The outcome departs from the day-ahead forecast twice as far as the gateway dares."""
    inputs = example.near
    slots = inputs.issues[:, None] + np.arange(NEAR_SLOTS)
    target = np.maximum(2 * inputs.own_pu - inputs.day_ahead_pu[slots], 0)
    return replace(example, near_target_pu=np.where(inputs.clear_pu[slots] > 0, target, np.nan))


def with_a_good_and_a_bad_source(example):
    inputs = example.hours
    truth = np.nan_to_num(np.append(inputs.measured_pu[:HISTORY_HOURS], example.hour_target_pu))
    return replace(example, hours=replace(inputs, sources_pu={"good": truth, "bad": 0.6 * truth}))


def rms(errors):
    return np.sqrt(np.nanmean(np.concatenate([np.ravel(each) for each in errors]) ** 2))


def hour_error(days, predict):
    return rms([predict(day.hours) - day.hour_target_pu for day in days])


def near_error(days, predict):
    return rms([predict(day.near) - day.near_target_pu for day in days])
