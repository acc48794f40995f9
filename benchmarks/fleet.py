"""Neighbours, gap filling and faults: the tables of docs/results/fleet/.

example:
  python -m benchmarks.fleet filling faults
"""

import argparse

from benchmarks.fleets import faults, filling, forecasts, gateway

PARTS = {
    "neighbours": forecasts.neighbours,
    "detectors": forecasts.detectors,
    "holes": forecasts.holes,
    "speed": forecasts.speed,
    "gateway": gateway.bad_neighbours,
    "filling": filling.accuracy,
    "filling-memory": filling.memory,
    "faults": faults.real,
    "lost-string": faults.lost_string,
    "injected": faults.injected,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    for name in set(names) - set(PARTS):
        parser.error(f"no part is named {name!r}")
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main()
