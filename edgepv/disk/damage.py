"""Moving a file out of the way under a new name, so that nothing is lost."""

from itertools import count, takewhile
from pathlib import Path


def set_aside(path: Path, why: str = "damaged") -> Path:
    """Rename a file to `NAME.damaged-N`, with the first number that is free."""
    return path.rename(free_name(path, why))


def free_name(path: Path, why: str) -> Path:
    return _numbered(path, why, len(_taken_names(path, why)) + 1)


def last_set_aside(path: Path) -> Path:
    """The name that `set_aside` last gave to a damaged file."""
    return _numbered(path, "damaged", max(len(_taken_names(path, "damaged")), 1))


def _taken_names(path: Path, why: str) -> list[Path]:
    return list(takewhile(Path.exists, (_numbered(path, why, number) for number in count(1))))


def _numbered(path: Path, why: str, number: int) -> Path:
    return path.with_name(f"{path.name}.{why}-{number}")
