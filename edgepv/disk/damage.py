"""What becomes of a state file that cannot be read."""

from itertools import count
from pathlib import Path


def set_aside(path: Path) -> Path:
    """Rename it to `NAME.damaged-N`, so that it is out of the way and nothing is lost."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))
