"""A bundle comes back as it was written, or is refused with the reason."""

import io
import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.bundles import MAX_BUNDLE_BYTES, archive, load_bundle, read_bundle, read_manifest
from edgepv.core.errors import InputError
from edgepv.core.site import Array, Site
from edgepv.models.trained.part import Part
from tests.support.bundles import (
    escaping,
    failing_its_vectors,
    make_bundle,
    random_gap,
    unpacking_huge,
    with_manifest,
    with_members,
)

SITE = Site("roof", 45.17, 5.7, "Europe/Paris", (Array(4.5, 30, 180),))
TREES = random_gap(trees=4, depth=2)
NEAR_ARRAYS = {"knots": np.array([5]), **{f"5.{name}": a for name, a in TREES.arrays.items()}}
PARTS = {
    "gap": replace(TREES, features=("cloud",)),
    "mar": Part("mar", {"width": 3}, {"weights": np.array([0.6, 0.2], np.float32)}),
    "near": Part("near-trees", arrays=NEAR_ARRAYS),
}
VALID = make_bundle(SITE, parts=PARTS)
MEMBERS = archive.unpack(VALID)


def checked(data):
    bundle = load_bundle(data)
    bundle.manifest.check_site(SITE)
    bundle.self_test()
    return bundle


def edited(path, value):
    """With one value of the manifest replaced."""
    document = node = json.loads(MEMBERS["manifest.json"])
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return with_members(VALID, {"manifest.json": json.dumps(document).encode()})


def with_array(part, name, values):
    data = edited(("parts", part, "arrays", name), [values.dtype.str, values.shape])
    return with_members(data, {f"{part}/arrays/{name}": values.tobytes()})


def zipped(members, method=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def test_a_bundle_comes_back_as_it_was_written():
    bundle = checked(VALID)
    assert bundle.manifest == read_manifest(VALID)
    assert (bundle.name, bundle.manifest.place) == ("roof-2023-11-14", (45.2, 5.7))
    assert (list(bundle.hour_models), list(bundle.near_models)) == (["gap"], ["mar", "near"])
    for name, part in PARTS.items():
        back = bundle.parts[name]
        assert (back.kind, back.settings) == (part.kind, part.settings)
        for key, values in part.arrays.items():
            np.testing.assert_array_equal(back.arrays[key], values, strict=True)


def test_keys_and_files_that_a_later_release_adds_are_ignored():
    checked(with_members(with_manifest(VALID, comment="new"), {"notes.txt": b"new"}))


REFUSED = {
    "empty": (b"", "not a bundle"),
    "a web page": (b"<html>404</html>", "not a bundle"),
    "a pickle": (pickle.dumps({"format": 1}), "not a bundle"),
    "another zip": (zipped({"power.csv": b""}), "has no manifest"),
    "cut short": (VALID[:-30], "damaged"),
    "too large": (VALID + bytes(MAX_BUNDLE_BYTES), "larger than the limit"),
    "a later format": (with_manifest(VALID, format=2), "format '2'.*knows only 1"),
    "other features": (with_manifest(VALID, feature_schema=99), "feature schema '99'"),
    "a later model": (edited(("parts", "gap", "kind"), "gap-gru"), "unknown kind.*upgrade"),
    "another name": (make_bundle(replace(SITE, name="barn")), "another site, 'barn', not 'roof'"),
    "another place": (make_bundle(replace(SITE, latitude=48.0)), "another site named 'roof', at"),
    "an escaping path": (escaping(VALID), "escapes"),
    "a zip bomb": (unpacking_huge(VALID), "unpacks to more than"),
    "many files": (zipped({f"f{n}": b"" for n in range(600)}), "limit of 512 files"),
    "bzip2": (zipped(MEMBERS, zipfile.ZIP_BZIP2), "unknown compression"),
    "deep nesting": (with_members(VALID, {"manifest.json": b"[" * 10**5}), "cannot be read"),
    "a missing array": (with_members(VALID, {"gap/arrays/leaves": None}), "lacks 'gap/arrays"),
    "objects": (edited(("parts", "mar", "arrays", "weights"), ["|O", [1]]), "not an array of num"),
    "changed weights": (failing_its_vectors(VALID), "fails its test vectors"),
    "only NaN": (make_bundle(SITE, np.nan), "answers only NaN"),
    "a missing input": (with_array("gap", "columns", np.full(1000, 99, "<u2")), "there is not"),
    "a lead without trees": (with_array("near", "knots", np.array([5, 6])), "lacks '6.columns'"),
    "two lines": (edited(("parts", "mar", "arrays", "a\nb"), ["|O", [1]]), "a b is not an array"),
    "wild weights": (with_array("mar", "weights", np.full(2, 3e38, "<f4")), "its test vectors"),
    "endless MAR": (edited(("parts", "mar", "settings", "width"), 10**9), "at most a day"),
    "a broken network": (
        with_members(
            edited(("parts", "mar", "kind"), "reconcile-tcn"), {"mar/network.tflite": b"x"}
        ),
        "not a TFLite model",
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_file_and_the_reason(tmp_path, case):
    data, reason = REFUSED[case]
    (tmp_path / "roof.bundle").write_bytes(data)
    with pytest.raises(InputError, match=f"roof.bundle: .*{reason}"):
        read_bundle(tmp_path / "roof.bundle", SITE)


def test_a_site_may_correct_its_position_a_little_even_across_the_date_line():
    island = replace(SITE, longitude=179.95)
    read_manifest(make_bundle(island)).check_site(replace(island, longitude=-179.95))


@settings(max_examples=300)
@given(st.integers(0, len(VALID) - 1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(position, mask):
    data = bytearray(VALID)
    data[position] ^= mask
    try:
        checked(bytes(data))
    except InputError:
        return
    assert archive.unpack(bytes(data)) == MEMBERS


def paths(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            yield from paths(node[key], (*path, key))


ODD = [None, True, -1, 0, 2, 10**30, 10**400, 1.5, np.nan, "", "x\n", "\ud800", [], [0], {}, [[]]]


@settings(max_examples=300)
@given(st.sampled_from([*paths(json.loads(MEMBERS["manifest.json"]))]), st.sampled_from(ODD))
def test_any_value_in_the_manifest_loads_or_gets_a_short_printable_reason(path, value):
    try:
        assert checked(edited(path, value)).name.isprintable()
    except InputError as error:
        assert len(str(error)) < 300
        assert str(error).isprintable()
