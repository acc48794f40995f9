"""The pages on limits and on the weather say what the code does."""

import re
from pathlib import Path

import pytest

from edgepv.config.weather_services import SERVICES
from edgepv.core import times

ROOT = Path(__file__).parents[2]
UNITS = {
    "": 1, "bytes": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30,
    "s": 1, "min": 60, "h": 3600, "days": 86400,
}  # fmt: skip
ROWS = re.findall(
    r"\| ([\d,]+) ?(\w*) \|[^|]*\| `(\S+)` `(\w+)` \|",
    (ROOT / "docs/reference/limits.md").read_text(encoding="utf-8"),
)


@pytest.mark.parametrize(("number", "unit", "file", "name"), ROWS)
def test_a_stated_limit_is_the_constant(number, unit, file, name):
    # Read, not imported: some of these modules need TensorFlow or Dask.
    paths = (ROOT / folder / file for folder in ("edgepv", "training", "firmware_tools"))
    source = next(path for path in paths if path.exists()).read_text(encoding="utf-8")
    (value,) = re.findall(rf"^{name} = (.*)", source, re.MULTILINE)
    assert eval(value, dict(vars(times))) == int(number.replace(",", "")) * UNITS[unit]


def test_each_limit_in_bytes_is_stated():
    stated = {(Path(file).name, name) for *_, file, name in ROWS}
    for path in (ROOT / "edgepv").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        for name in re.findall(r"^_?MAX\w*_BYTES\b", source, re.MULTILINE):
            assert (path.name, name) in stated


def test_each_service_is_listed_with_its_quota():
    page = (ROOT / "docs/reference/weather.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `([a-z-]+)` \|.*\| ([\d,]+) \|$", page, re.MULTILINE))
    assert listed == {name: f"{each.calls_per_day:,}" for name, each in SERVICES.items()}
