"""setup.cfg against the code: the libraries that it imports."""

import ast
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.requirements import SOURCES, pulled_by, required

TRAINING_LIBRARIES = {
    "xgboost", "xgboost-cpu", "tensorflow", "tensorflow-cpu", "keras",
    "scikit-learn", "matplotlib", "dask", "distributed",
}  # fmt: skip


def test_the_plain_install_pulls_no_training_library():
    pulled = pulled_by(required())
    assert {"pandas", "cryptography"} < pulled
    assert not pulled & TRAINING_LIBRARIES


def imported_by(package):
    for path in (SOURCES[package] / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("package", "extras"),
    [("edgepv", ["demo"]), ("edgepv_ota", []), ("edgepv_training", ["train", "neural", "fleet"])],
)
def test_every_library_that_is_imported_is_declared(package, extras):
    declared = {canonicalize_name(Requirement(line).name) for line in required(*extras)}
    declared.add("distributed")  # as dask[distributed]
    providers = metadata.packages_distributions()
    libraries = set(imported_by(package)) - {*sys.stdlib_module_names, *SOURCES}
    assert libraries
    assert not {
        library
        for library in libraries
        if not declared & set(map(canonicalize_name, providers.get(library, [library])))
    }
