"""A bundle: one file of trained models, data only. Nothing in it is ever run as Python."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from edgepv.bundles import archive, contents, vectors
from edgepv.bundles.archive import MAX_BUNDLE_BYTES
from edgepv.bundles.manifest import Manifest, decode, encode
from edgepv.core.errors import InputError
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.disk.text import read_bytes
from edgepv.models.trained.inputs import DayAheadModel, NowcastModel, QuantileModel, RegressionPrior
from edgepv.models.trained.part import Part, Role

__all__ = [
    "MAX_BUNDLE_BYTES", "Bundle", "Manifest",
    "load_bundle", "pack_bundle", "read_bundle", "read_manifest",
]  # fmt: skip

_MANIFEST = "manifest.json"
# How far an answer may differ from its test vector, per unit of kWp. Networks get more room,
# because each runtime rounds quantized activations in its own way.
_TOLERANCE_PU = 1e-3
_NETWORK_TOLERANCE_PU = 0.03


class Bundle:
    """A bundle's models, ready to predict. The forecaster takes this as its `Models`."""

    def __init__(self, manifest: Manifest, entries: Mapping[str, contents.Entry]) -> None:
        self.manifest = manifest
        self.parts = {name: entry.part for name, entry in entries.items()}
        self._entries = entries
        self._models = {}
        for name, part in self.parts.items():
            with _blaming(f"model {name}"):
                self._models[name] = part.model()
        self.name = manifest.name
        self.trained_until_s = manifest.trained_until_s
        self.hour_models: Mapping[str, DayAheadModel] = self._with_role("hour")
        self.near_models: Mapping[str, NowcastModel] = self._with_role("near")
        self.quantile_models: Mapping[str, QuantileModel] = self._with_role("quantiles")
        self.regression_prior: RegressionPrior | None = self._first("regression")
        self.band_prior: Floats | None = self._first("bands")
        self.neighbours = tuple(
            dict.fromkeys(name for part in self.parts.values() for name in part.neighbours)
        )

    def _with_role(self, role: Role) -> dict[str, Any]:
        return {name: m for name, m in self._models.items() if self.parts[name].role == role}

    def _first(self, role: Role) -> Any:
        return next(iter(self._with_role(role).values()), None)

    def self_test(self) -> None:
        """Refuse the bundle unless each model answers here as it did where it was trained."""
        for name, entry in self._entries.items():
            if not entry.part.predicts:
                continue
            tolerance = _NETWORK_TOLERANCE_PU if entry.part.network else _TOLERANCE_PU
            with _blaming(f"model {name}"):
                answer = self._models[name].predict(vectors.model_inputs(entry.part, entry.test))
                expected = entry.test["answer"]
                same = answer.shape == expected.shape and np.allclose(
                    answer, expected, rtol=0, atol=tolerance, equal_nan=True
                )
            if not np.isfinite(answer).any():
                raise InputError(f"model {name} answers only NaN on its test vectors; retrain it")
            if not same:
                raise InputError(
                    f"model {name} fails its test vectors: it answers differently here than "
                    "where it was trained; train it with the version of edgepv that runs here"
                )


def pack_bundle(manifest: Manifest, parts: Mapping[str, Part]) -> bytes:
    """Return the bundle's file. The same input always gives the same bytes."""
    entries = {name: contents.Entry(part, _test_vectors(part)) for name, part in parts.items()}
    listing, members = contents.encode(entries)
    data = archive.pack({_MANIFEST: encode(manifest, {"parts": listing}), **members})
    _unpack(data)  # fail now if a gateway would refuse the bundle
    return data


def read_manifest(data: bytes) -> Manifest:
    """Check the file and its versions, but start none of its models."""
    return _unpack(data)[0]


def load_bundle(data: bytes) -> Bundle:
    """Load a bundle. The caller must still call `manifest.check_site` and `self_test`."""
    return Bundle(*_unpack(data))


def read_bundle(path: Path, site: Site) -> Bundle:
    """Load a bundle from a file, check that it is for this site, and run its self-test."""
    data = read_bytes(path, MAX_BUNDLE_BYTES)
    try:
        manifest, entries = _unpack(data)
        manifest.check_site(site)
        bundle = Bundle(manifest, entries)
        bundle.self_test()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return bundle


def _test_vectors(part: Part) -> contents.Arrays:
    model = part.model()
    if not part.predicts:
        return {}
    inputs = vectors.make_inputs(part)
    answer = model.predict(vectors.model_inputs(part, inputs))
    return {**inputs, "answer": answer.astype(np.float32)}


def _unpack(data: bytes) -> tuple[Manifest, dict[str, contents.Entry]]:
    members = archive.unpack(data)
    manifest, document = decode(members.get(_MANIFEST))
    with _blaming("its list of models"):
        return manifest, contents.decode(document["parts"], members)


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    """Report Python's errors from malformed content as damage to `what`."""
    try:
        with np.errstate(all="ignore"):  # the test vectors catch absurd numbers
            yield
    except InputError:
        raise
    except KeyError as error:
        raise archive.damaged(f"{what} lacks {error}") from None
    except (
        ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError
    ) as error:  # fmt: skip
        raise archive.damaged(f"{what}: {error}") from None
