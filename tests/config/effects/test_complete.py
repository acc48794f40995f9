"""Nothing can be added to site.toml without a test of its effect in this folder."""

import importlib
from pathlib import Path

from edgepv.config import _TABLES
from edgepv.config.meter import MEASURES
from edgepv.config.meter_kinds import HOST_PRESETS
from edgepv.config.outputs import FORMATS
from edgepv.config.presets import PRESETS
from edgepv.config.weather_services import SERVICES
from tests.docs.test_site_pages import fields_of

CHOICES = {
    "weather.provider": SERVICES,
    "meter.preset": (*PRESETS, *HOST_PRESETS),
    "meter.measures": MEASURES,
    "output.format": FORMATS,
}


def test_every_key_and_choice_has_a_case():
    covered = set()
    for path in Path(__file__).parent.glob("test_*.py"):
        for test in vars(importlib.import_module(f"tests.config.effects.{path.stem}")).values():
            covered |= set(getattr(test, "covers", ()))
    covered |= {setting.partition("=")[0] for setting in covered}
    keys = {f"{table}.{key}" for table in _TABLES for key in fields_of(table)}
    choices = {f"{key}={name}" for key, names in CHOICES.items() for name in names}
    missing = sorted((keys | choices) - covered)
    assert not missing, f"add a test marked with `covers` for {', '.join(missing)}"
