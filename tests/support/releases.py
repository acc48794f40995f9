"""What each release of edgepv stored; `tests.releases.make` wrote it from simulated data."""

import json
import shutil
from pathlib import Path

RELEASES = sorted(
    path.parent for path in (Path(__file__).parents[1] / "releases").glob("*/facts.json")
)


def copy_of(release, folder):
    """The copy's folder, and the facts that were noted when it was made."""
    copy = shutil.copytree(release, folder / "release", symlinks=True)
    return copy, json.loads((copy / "facts.json").read_text())
