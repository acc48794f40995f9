"""Sub-regions: k-means on position."""

from collections.abc import Mapping

import numpy as np

from edgepv.core.errors import InputError
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.graph import nearest

Areas = Mapping[str, tuple[str, ...]]

MAX_AREAS = 100
_NEAREST = 8


def sub_regions(fleet: Fleet, count: int | None = None) -> Areas:
    """Cluster the sites, and return each sub-region's members, from north to south.

    The slash in a name such as "region/1" keeps it apart from the names of sites.
    """
    from sklearn.cluster import KMeans

    if count is not None and not 1 <= count <= MAX_AREAS:
        raise InputError(f"--regions must be from 1 to {MAX_AREAS}")
    placed = np.flatnonzero(np.isfinite(fleet.position_km[:, 0]))
    position = fleet.position_km[placed]
    count = count or int(np.ceil(len(fleet.members) ** (1 / 3) - 1e-9))
    count = min(count, len(np.unique(position.round(3), axis=0)))
    if count < 2:
        return {"region/1": fleet.names}
    found = KMeans(count, n_init=10, random_state=0).fit(position)
    areas = {
        f"region/{number}": tuple(fleet.names[row] for row in placed[found.labels_ == label])
        for number, label in enumerate(np.argsort(-found.cluster_centers_[:, 1]), 1)
    }
    return with_newcomers(areas, fleet)


def with_newcomers(areas: Areas, fleet: Fleet) -> Areas:
    """Return the areas for this fleet. A new site joins the area of its nearest site."""
    area_of = {site: name for name, sites in areas.items() for site in sites}
    if new := [name for name in fleet.names if name not in area_of]:
        near = nearest(fleet, min(_NEAREST + len(new), 256))
        largest = max(areas, key=lambda name: len(areas[name]))
        for name in new:
            others = (fleet.names[row] for row in near[fleet.row_of[name]] if row >= 0)
            area_of[name] = next((area_of[n] for n in others if n in area_of), largest)
    return {area: tuple(n for n in fleet.names if area_of[n] == area) for area in areas}
