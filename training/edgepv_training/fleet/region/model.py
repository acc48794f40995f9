"""The folder that `fleet fit` writes: a bundle and a state for each site, and `fleet.model`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_bytes
from edgepv.models.trained.neighbours.group import Group
from edgepv_training.fleet.cluster import plain
from edgepv_training.fleet.data.areas import Areas
from edgepv_training.fleet.data.fleet import Member
from edgepv_training.fleet.graphnets.fitting import Graph, GraphNetworks
from edgepv_training.fleet.graphnets.windows import Shape
from edgepv_training.fleet.methods import FleetModel
from edgepv_training.fleet.region.joining import Stretch
from edgepv_training.fleet.region.networks import RegionNetworks
from edgepv_training.fleet.region.sites import Yesterday

FORMAT = 1
MODEL_FILE = "fleet.model"
MAX_MODEL_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class FleetFit:
    members: tuple[Member, ...]
    step_s: int
    until_s: int
    areas: Areas
    method: str  # the day-ahead one
    stretch: Mapping[str, Stretch]  # by sub-region and for the total
    day: FleetModel | None  # None if the sites' own forecasts are summed as they are
    day_share: float  # how far the sites move towards what `day` says
    near: FleetModel | None  # a graph network, if one was asked for


CLASSES = (FleetFit, Member, RegionNetworks, Yesterday, GraphNetworks, Graph, Shape, Group)


def bundle_path(folder: Path, site: str) -> Path:
    return folder / f"{site}.bundle"


def state_path(folder: Path, site: str) -> Path:
    return folder / "states" / f"{site}.state"


def write_model(folder: Path, fit: FleetFit) -> None:
    # The fit is packed inside an outer layer, so that any release can read the format number.
    write_atomically(folder / MODEL_FILE, plain.dump({"format": FORMAT, "fit": plain.dump(fit)}))


def read_model(folder: Path) -> FleetFit:
    path = folder / MODEL_FILE
    if not path.is_file():
        raise InputError(f"{folder} holds no {MODEL_FILE}; give the --out folder of `fleet fit`")
    data = read_bytes(path, MAX_MODEL_BYTES)
    try:
        outer = plain.load(data)
        version = outer["format"]
        fit = plain.load(outer["fit"], CLASSES) if version == FORMAT else None
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: damaged ({str(error)[:100]}); run `fleet fit` again") from None
    if version != FORMAT:
        raise InputError(
            f"{path}: its format is {str(version)[:20]}, and this edgepv reads {FORMAT}; "
            "upgrade edgepv or run `fleet fit` again"
        )
    if not isinstance(fit, FleetFit):
        raise InputError(f"{path}: not a fleet model; run `fleet fit` again")
    return fit
