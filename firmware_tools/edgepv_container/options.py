"""Carrying changed add-on options into a `site.toml` that its owner may have edited.

`edgepv init` writes a fresh config from the new options. Only the keys that the changed options
stand for are then taken from it, so the owner's other tables, keys and comments stay.
"""

from collections.abc import Callable, Collection
from typing import Any

import tomlkit
from tomlkit.items import AoT

Document = Any  # tomlkit's, which is read and edited like nested dicts and lists


def carried_over(owners_toml: str, fresh_toml: str, changed: Collection[str]) -> str:
    owners, fresh = tomlkit.parse(owners_toml), tomlkit.parse(fresh_toml)
    for name in ("array", "inverter", "meter"):
        if isinstance(owners.get(name), dict):  # the config takes [array] for one [[array]]
            owners[name] = AoT([owners[name]])
    for name, carry in _CARRY.items():
        if name in changed:
            carry(owners, fresh)
    return tomlkit.dumps(owners)


def _name(owners: Document, fresh: Document) -> None:
    owners["site"]["name"] = str(fresh["site"]["name"])


def _kwp(owners: Document, fresh: Document) -> None:
    """Set the total kwp. Several arrays keep their proportions."""
    new_kwp, old_kwp = (sum(array["kwp"] for array in each["array"]) for each in (fresh, owners))
    for array in owners["array"]:
        array["kwp"] = round(float(array["kwp"] * new_kwp / old_kwp), 3)


def _angle(key: str) -> Callable[[Document, Document], None]:
    def carry(owners: Document, fresh: Document) -> None:
        if len({array.get(key) for array in owners["array"]}) > 1:
            raise ValueError(f"its arrays differ in {key}, so set it in that file instead")
        for array in owners["array"]:
            _set(array, key, fresh["array"][0].get(key))

    return carry


def _inverter_kw(owners: Document, fresh: Document) -> None:
    old, new = owners.get("inverter", []), fresh.get("inverter", [])
    if len(old) > 1:
        raise ValueError("it has several inverters, so set their sizes in that file instead")
    if old and new:
        _set(old[0], "max_kw", new[0]["max_kw"])
        return
    _set(owners, "inverter", new or None)
    for array in owners["array"]:
        _set(array, "inverter", fresh["array"][0].get("inverter"))


def _export_limit_kw(owners: Document, fresh: Document) -> None:
    """Set the export limit, and add or remove the grid and battery meters that it needs."""
    old, new = ([m for m in d.get("meter", []) if "export_limit_kw" in m] for d in (owners, fresh))
    if old and new:
        for meter in old:
            _set(meter, "export_limit_kw", new[0]["export_limit_kw"])
    elif old or new:
        _replace_meters(owners, fresh, lambda meter: meter.get("measures") in _FLOWS)


def _entities(owners: Document, fresh: Document) -> None:
    _replace_meters(owners, fresh, lambda m: "entity" in m and m.get("measures", "pv") == "pv")


def _replace_meters(owners: Document, fresh: Document, is_meant: Callable[[Any], bool]) -> None:
    """Replace the meters for which `is_meant` is true. One in both configs stays as it is."""
    wanted = {meter["entity"]: meter for meter in fresh["meter"] if is_meant(meter)}
    meters = owners.setdefault("meter", tomlkit.aot())
    for index, meter in reversed(list(enumerate(meters))):
        if is_meant(meter) and wanted.pop(meter.get("entity"), None) is None:
            del meters[index]
    meters.extend(meter.unwrap() for meter in wanted.values())


def _set(table: Document, key: str, value: Any) -> None:
    if value is None:
        table.pop(key, None)
    else:
        table[key] = value.unwrap()


_FLOWS = ("grid", "soc", "battery")
_CARRY = {
    "name": _name,
    "kwp": _kwp,
    "tilt": _angle("tilt"),
    "azimuth": _angle("azimuth"),
    "inverter_kw": _inverter_kw,
    "export_limit_kw": _export_limit_kw,
    "entities": _entities,
}
