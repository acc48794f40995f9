"""The sun for a replay of years, which a short process computes beforehand.

pvlib and the libraries that it imports take about 100 MiB. The child writes the sun's table into
a temporary folder, one block to a file, and has ended before the replay needs its own memory.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edgepv.core.errors import EdgepvError
from edgepv.core.series import Ints
from edgepv.core.site import Site, site_from_json, site_to_json
from edgepv.physics.sun import BLOCK_S, SunSource, SunTable, from_blocks
from edgepv.system.child import Child


@contextmanager
def sun_from_child(site: Site, time_s: Ints) -> Iterator[SunSource]:
    """Yield the sun at any time. Each block that is far from `time_s` costs a further child."""
    with TemporaryDirectory() as name:
        folder = Path(name)

        def block(index: int) -> SunTable:
            path = folder / str(index)
            if not path.exists():
                _write_blocks(site, folder, [index])
            return SunTable.from_bytes(path.read_bytes())

        used = np.unique(time_s // BLOCK_S).tolist()
        _write_blocks(site, folder, {index + beside for index in used for beside in (-1, 0, 1)})
        yield from_blocks(block)


def _write_blocks(site: Site, folder: Path, indices: Iterable[int]) -> None:
    job = {"site": site_to_json(site), "folder": str(folder), "indices": sorted(indices)}
    try:
        Child(__name__, stdin=json.dumps(job).encode()).result()
    except EdgepvError as error:
        raise EdgepvError(f"pvlib could not compute the sun's path: {error}") from None


def main() -> None:
    from edgepv.physics.ephemeris import compute_sun  # in the child alone

    job = json.load(sys.stdin)
    site = site_from_json(job["site"])
    for index in job["indices"]:
        table = compute_sun(site, index * BLOCK_S, (index + 1) * BLOCK_S)
        Path(job["folder"], str(index)).write_bytes(table.to_bytes())


if __name__ == "__main__":
    main()
