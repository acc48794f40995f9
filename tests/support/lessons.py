"""A simulated roof's lessons, and ways to plant in them something that a model should find."""

from dataclasses import replace
from functools import cache

import numpy as np

from edgepv.forecaster import replay
from edgepv.history.folder import write_folder
from edgepv.models.trained.gap import gap_scale
from edgepv.models.trained.inputs import HISTORY_HOURS, NEAR_SLOTS
from tests.support.simulated_sites import simulated_sites

DAYS = 40
TAUGHT = 30  # the days after these are for scoring
AHEAD = slice(HISTORY_HOURS, None)


@cache
def roof():
    return simulated_sites(1, DAYS)[0]


@cache
def lessons():
    found = replay.lessons(roof().site, roof().readings, roof().runs, roof().end_s)
    return tuple(lesson for lesson in found if lesson.near is not None)


def folder(path, readings=None, runs=None):
    own = roof()
    write_folder(path, own.toml, readings or own.readings, own.runs if runs is None else runs)
    return path


def with_afternoon_shade(lesson):
    """The roof gives what the gateway expects, but less when the sun is in the west."""
    view = lesson.hours
    shade = 0.15 * gap_scale(view.clear_pu) * (view.features["sun_east"] < -0.2)
    target = np.maximum(view.own_pu - shade, 0)[AHEAD]
    return replace(lesson, hour_target_pu=np.where(view.clear_pu[AHEAD] > 0, target, np.nan))


def with_a_hesitant_nowcast(lesson):
    """The outcome departs from the day-ahead forecast twice as far as the gateway dares."""
    view = lesson.near
    slots = view.issues[:, None] + np.arange(NEAR_SLOTS)
    target = np.maximum(2 * view.own_pu - view.day_ahead_pu[slots], 0)
    return replace(lesson, near_target_pu=np.where(view.clear_pu[slots] > 0, target, np.nan))


def with_a_good_and_a_bad_source(lesson):
    view = lesson.hours
    truth = np.nan_to_num(np.append(view.measured_pu[:HISTORY_HOURS], lesson.hour_target_pu))
    return replace(lesson, hours=replace(view, sources_pu={"good": truth, "bad": 0.6 * truth}))


def rms(errors):
    return np.sqrt(np.nanmean(np.concatenate([np.ravel(each) for each in errors]) ** 2))


def hour_error(days, predict):
    return rms([predict(day.hours) - day.hour_target_pu for day in days])


def near_error(days, predict):
    return rms([predict(day.near) - day.near_target_pu for day in days])
