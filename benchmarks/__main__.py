"""Run every benchmark, or those that are named. Each prints the tables of one page of the docs.

example:
  python -m benchmarks cost accuracy
"""

import argparse
import subprocess
import sys
from pathlib import Path


def available() -> list[str]:
    """The modules that can be run. They are not imported: one's libraries would skew the next."""
    return sorted(
        path.stem
        for path in Path(__file__).parent.glob("[!_]*.py")
        if '\nif __name__ == "__main__":' in path.read_text(encoding="utf-8")
    )


def main() -> int:
    known = available()
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    for name in set(names) - set(known):
        parser.error(f"no benchmark is named {name!r}; choose from {', '.join(known)}")
    failed = []
    for name in names:
        print(f"\n# {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, cwd=Path(__file__).parents[1]).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
