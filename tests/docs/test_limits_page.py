"""The pages on limits and on the weather say what the code does."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import edgepv
from edgepv.config.weather_services import SERVICES
from edgepv.core import times

ROOT = Path(__file__).parents[2]
UNITS = {
    "": 1, "bytes": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30,
    "s": 1, "min": 60, "h": 3600, "days": 86400,
}  # fmt: skip
EXTRAS = {"distributed", "keras", "sklearn", "tensorflow", "xgboost"}


def stated_limits():
    """The module and the value of each row that names a file."""
    page = (ROOT / "docs/reference/limits.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| ([\d,]+) ?(\w*) \|[^|]*\| `(\S+)\.py` \|", page)
    assert len(rows) == page.count(".py`"), "a row is not understood"
    for number, unit, file in rows:
        path = file if file.startswith("edgepv_") else f"edgepv/{file}"
        module = path.removesuffix("/__init__").replace("/", ".")
        yield module, int(number.replace(",", "")) * UNITS[unit]


def constants(module):
    try:
        names = vars(importlib.import_module(module))
    except ModuleNotFoundError as error:
        if error.name in EXTRAS:
            pytest.skip(f"needs {error.name}")
        raise
    return {
        name: value
        for name, value in names.items()
        if name.isupper() and isinstance(value, int | float) and name not in vars(times)
    }


@pytest.mark.parametrize(("module", "limit"), list(stated_limits()))
def test_a_stated_limit_is_a_constant_of_its_module(module, limit):
    assert limit in constants(module).values()


def test_each_limit_in_bytes_is_stated():
    """A module may have imported its limit from the module that the page names."""
    stated = {
        (name, limit)
        for module, limit in stated_limits()
        if module.startswith("edgepv.")
        for name, value in constants(module).items()
        if value == limit
    }
    for module in pkgutil.walk_packages(edgepv.__path__, "edgepv."):
        if not module.name.endswith("__main__"):
            for name, value in constants(module.name).items():
                if re.fullmatch(r"_?MAX\w*_BYTES", name):
                    assert (name, value) in stated, module.name


def test_each_service_is_listed_with_its_quota():
    page = (ROOT / "docs/reference/weather.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `([a-z-]+)` \|.*\| ([\d,]+) \|$", page, re.MULTILINE))
    assert listed == {name: f"{each.calls_per_day:,}" for name, each in SERVICES.items()}
