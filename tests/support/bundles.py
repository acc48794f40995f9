"""Small bundles made by hand, with no training library."""

import json

import numpy as np

from edgepv.bundles import Manifest, archive, pack_bundle
from edgepv.models.trained.gap import POWER_COLUMNS
from edgepv.models.trained.part import Part


def constant_gap(gap=0.0):
    """Gap trees that add `gap` times the root of clear-sky power to the gateway's forecast.

    0 repeats the gateway, 0.3 is clearly worse, -10 answers zeros, and NaN answers NaN.
    """
    arrays = {
        "columns": np.zeros(1, np.uint16),
        "thresholds": np.zeros(1, np.float32),
        "splits": np.zeros((1, 1), np.uint16),
        "leaves": np.zeros((1, 2), np.int16),
        "scale": np.array([gap, 0.0]),
    }
    return Part("gap-trees", arrays=arrays)


def random_gap(trees=300, depth=5, seed=0):
    """Gap trees of a real size, whose corrections are tiny."""
    random = np.random.default_rng(seed)
    arrays = {
        "columns": random.integers(0, 2 * POWER_COLUMNS, 1000).astype(np.uint16),
        "thresholds": random.random(1000, np.float32),
        "splits": random.integers(0, 1000, (trees, 2**depth - 1)).astype(np.uint16),
        "leaves": random.integers(-30000, 30000, (trees, 2**depth)).astype(np.int16),
        "scale": np.array([0.0, 2e-8]),
    }
    return Part("gap-trees", arrays=arrays)


def make_bundle(site, gap=0.0, *, until_s=1_700_000_000, parts=None):
    """A bundle's bytes. Its name is the site's and the date of `until_s`."""
    manifest = Manifest.of(site, max(until_s - 90 * 86400, 0), until_s)
    return pack_bundle(manifest, parts or {"gap": constant_gap(gap)})


def with_members(data, members):
    """The bundle with members added or replaced; None removes one."""
    merged = archive.unpack(data) | members
    return archive.pack({name: value for name, value in merged.items() if value is not None})


def with_manifest(data, **changes):
    document = json.loads(archive.unpack(data)["manifest.json"]) | changes
    return with_members(data, {"manifest.json": json.dumps(document).encode()})


def escaping(data):
    return with_members(data, {"../../outside": b"x"})


def unpacking_huge(data):
    return with_members(data, {"padding": bytes(archive.MAX_UNPACKED_BYTES)})


def failing_its_vectors(data):
    """For a bundle whose `gap` is trees."""
    return with_members(data, {"gap/arrays/scale": np.array([0.123, 0.0]).tobytes()})
