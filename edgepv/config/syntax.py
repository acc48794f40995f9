"""Parsing TOML as people type and paste it, with advice on the usual mistakes."""

import re
import tomllib
from typing import Any

from edgepv.core.errors import InputError

MAX_KEY_DEPTH = 100

_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_DEPTH}}}"""
)
# A pattern for the faulty line, and the advice to give. The line itself is never quoted, since it
# may hold a secret.
_CURES = (
    (r"[\u201c-\u201e\u2018\u2019\xab\xbb]", 'use straight quotes, as in name = "roof"'),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point, as in kwp = 4.5"),
    (r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false"),
    (r"=\s*-?\d+(\.\d+)?\s*[A-Za-z\xb0%]{1,4}\s*(#|$)", "leave the unit out, as in kwp = 4.5"),
    (r'=\s*"[^"]*\\', "write a path with / between its folders"),
    (r"=\s*(#|$)", "give the key a value, or remove the line"),
    (r"""=\s*([^\W\d]|/|\d+\.\d+\.)[^"']*$""", 'text needs quotes, as in azimuth = "SE"'),
    (r"^\s*\w+\s*:", "put = between a key and its value"),
    (r"(?i)^\s*\[(array|inverter|weather|meter|output)\]", "a table that repeats needs [[ and ]]"),
)
# Text that is copied from a web page has these for spaces.
_ODD_SPACES = str.maketrans("\xa0\u202f\u2009\u3000", "    ", "\u200b\ufeff")


def parse_toml(text: str) -> dict[str, Any]:
    # tomllib's time and memory grow with the square of a dotted key's length.
    if _DEEP_KEY.search(text):
        raise InputError("not valid TOML: nested too deeply")
    try:
        try:
            return tomllib.loads(text)
        except ValueError:
            text = text.translate(_ODD_SPACES)
            return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
        cure = next((f"; {cure}" for slip, cure in _CURES if re.search(slip, line)), "")
        raise InputError(f"not valid TOML: {str(error)[:200]}{cure}") from None
