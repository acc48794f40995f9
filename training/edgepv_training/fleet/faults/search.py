"""Judging each site of a fleet as its own gateway would, with the neighbours as its sky."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED, forecast_runs
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation.replayed_account import replayed_days
from edgepv.physics.ephemeris import sun_source
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.site_folders import FolderCopy
from edgepv_training.fleet.faults.neighbours_sky import (
    Surroundings,
    as_observed,
    neighbours_index,
    surroundings,
)
from edgepv_training.fleet.faults.spells import Fault, History, faults_of

log = logging.getLogger(__name__)

# A satellite that saw this share of a site's days is its sky. It is nearer than any neighbour.
_SATELLITE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class _Job:
    alone: Fleet  # of the one site
    folder: FolderCopy | None  # its weather, if that is not in the fleet
    around: Surroundings


def find_faults(
    fleet: Fleet,
    cluster: Cluster | None = None,
    folders: Mapping[str, Path] | None = None,
    only: Sequence[str] = (),
) -> list[Fault]:
    """Return the faults by site, then by time. A gap in the readings is no fault.

    The weather of a site in `folders` is read only by that site's job, since the weather of a
    whole fleet may not fit in memory. With `only`, the other sites serve just as neighbours.
    """
    names = [
        name for name in only or fleet.names if np.isfinite(fleet.power_w[fleet.row_of[name]]).any()
    ]
    jobs = (
        _Job(
            # Alone, a site with no position would no longer stand at the fleet's centre.
            replace(fleet.select([name]), described={name: fleet.site(name)}),
            FolderCopy.of(folders[name]) if folders else None,
            around,
        )
        for name, around in zip(names, surroundings(fleet, names), strict=True)
    )
    results = (cluster or Cluster(workers=1)).map(_judge, jobs, len(names), "sites")
    faults, failures = [], []
    for name, found in zip(names, results, strict=True):
        if isinstance(found, Failed):
            failures.append(f"{name}: {found.reason}")
        else:
            faults += found
    if failures and len(failures) == len(names):
        raise InputError(f"no site could be judged; {failures[0]}")
    for failure in failures:
        log.warning("a site is left out: %s", failure)
    return faults


def _judge(job: _Job) -> list[Fault]:
    (name,) = job.alone.names
    site, readings = job.alone.site(name), job.alone.readings(name)
    known = job.folder.read().runs if job.folder else job.alone.runs.get(name, ())
    runs = [run for run in known if run.issue_s <= job.alone.end_s]
    days = len(np.unique(readings.time_s // DAY_S))
    sun, hours_s = sun_source(site), job.around.time_s
    index = np.full(len(hours_s), np.nan)
    if sum(run.source == OBSERVED for run in runs) < _SATELLITE_SHARE * days:
        index = neighbours_index(job.around, site.longitude)
    if neighbours := as_observed(site, sun, hours_s, index):
        runs = sorted([*forecast_runs(runs), *neighbours], key=lambda run: run.issue_s)
    index = index[(readings.time_s - hours_s[0]) // HOUR_S]
    return faults_of(History(site, sun, readings, replayed_days(site, sun, readings, runs), index))
