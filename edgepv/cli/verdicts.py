"""How `edgepv check` prints what it found."""

import shutil
import sys
import textwrap
from collections.abc import Iterable

OK, WARN, FAIL, HINT = "ok", "warn", "FAIL", ""

# The verdict, what was tried, and what was found.
Line = tuple[str, str, str]


def show(found: Iterable[Line]) -> bool:
    """Print each line as it comes, and return whether any is a failure."""
    failed = False
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for verdict, part, text in found:
        failed |= verdict == FAIL
        lines = text.splitlines()
        if len(lines) == 1:
            lines = textwrap.wrap(text, max(width - 17, 30), break_on_hyphens=False)
        print(f"{verdict:<6}{part:<10}" + f"\n{'':16}".join(lines), flush=True)
    return failed
