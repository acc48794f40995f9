"""The `--device ADDRESS` flag of `edgepv check` and `edgepv init`."""

import math
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

from edgepv.cli.verdicts import FAIL, HINT, OK, WARN, Line
from edgepv.config.meter import BATTERY, CURTAILED, GRID, MEASURES, SOC
from edgepv.config.writing import to_toml
from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.checking.probing import Found, probe

MAX_CANDIDATES = 5


def device_lines(address: str) -> Iterator[Line]:
    try:
        found = probe(address)
    except InputError:
        raise
    except EdgepvError as error:
        yield FAIL, "device", str(error)
        return
    for each in found[:MAX_CANDIDATES]:
        yield WARN if each.problem or each.doubt else OK, "device", _describe(each)
        yield HINT, "", f"To use it:\n{pasteable(*each.tables)}"
        if isinstance(each.values.get(GRID), float):
            yield (
                HINT,
                "",
                ("If your export to the grid is limited, add export_limit_kw (0 for no export)."),
            )


def device_tables(address: str) -> list[dict[str, Any]]:
    """Print and return the `[[meter]]` tables that read the device best.

    Raises an error if no way to read the device is found.
    """
    best = probe(address)[0]
    print(f"Found {_describe(best)}.\n{pasteable(*best.tables)}", file=sys.stderr)
    for key in ("token_file", "password_file"):
        if key in best.table:
            what = key.removesuffix("_file")
            print(f"Put its {what} into {best.table[key]}, beside the config.", file=sys.stderr)
    return best.tables


def _describe(found: Found) -> str:
    known = [(m, v) for m in MEASURES if isinstance(v := found.values.get(m), float)]
    shown = [amount(m, v) for m, v in known if not math.isnan(v) and (v or m != CURTAILED)]
    said = found.problem or ", ".join(shown) or "no value just now"
    return f"{found.device}: {said}" + (f"; {found.doubt}" if found.doubt else "")


def amount(measures: str, value: float) -> str:
    if measures == SOC:
        return f"the battery at {value:.0f} %"
    if measures == CURTAILED:
        return "throttled" if value else "not throttled"
    if measures == GRID:
        return f"{abs(value):,.0f} W {'to' if value < 0 else 'from'} the grid"
    if measures == BATTERY:
        return f"{abs(value):,.0f} W {'into' if value < 0 else 'out of'} the battery"
    return f"{value:z,.{2 * (0 < abs(value) < 10)}f} W"


def pasteable(*tables: dict[str, Any]) -> str:
    return textwrap.indent(to_toml({"meter": list(tables)}), "  ")
