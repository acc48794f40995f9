"""A solar power forecaster that lives on the site's own gateway.

The names in `__all__` are public. Every module of the package is private.
"""

from typing import TYPE_CHECKING

from edgepv.core.version import __version__ as __version__

if TYPE_CHECKING:
    from edgepv.api import Energy, InputError, Slot, SolarForecaster, load_site

__all__ = ["Energy", "InputError", "Slot", "SolarForecaster", "load_site"]


def __getattr__(name: str) -> object:
    # On first use, since they bring in pvlib, which the daemon must never load.
    if name not in __all__:
        raise AttributeError(f"module 'edgepv' has no attribute {name!r}")
    from edgepv import api

    return getattr(api, name)
