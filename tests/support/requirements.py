"""What setup.cfg declares, and what that pulls in."""

import configparser
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.installing import CHECKOUT

SOURCES = {
    "edgepv": CHECKOUT,
    "edgepv_training": CHECKOUT / "training",
    "edgepv_ota": CHECKOUT / "firmware_tools",
}


def option(name, section="options"):
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    return setup[section][name].strip().splitlines()


def pulled_by(requirements, extras=("",)):
    """The names of all that pip would install, going by what is installed here."""
    names = set()
    for needed in map(Requirement, requirements):
        if not needed.marker or any(needed.marker.evaluate({"extra": e}) for e in extras):
            names.add(canonicalize_name(needed.name))
            names |= pulled_by(metadata.requires(needed.name) or [], ("", *needed.extras))
    return names


def required(*extras):
    more = (line for extra in extras for line in option(extra, "options.extras_require"))
    return [*option("install_requires"), *more]
