"""Turn a site folder into a bundle, and print how its models did on held-out days.

The bundle holds a gap model for the days ahead, and MAR and trees for the next six hours.
The same folder, options and seed give the same file.

example:
  edgepv-train fit roof/ --out roof.bundle --until 2026-06-01
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import format_date, parse_time
from edgepv.disk.files import write_atomically
from edgepv.history.folder import read_folder
from edgepv_training.progress import steps
from edgepv_training.site.fit import GAP_CHOICES, Options, fit_bundle
from edgepv_training.site.held_out import LEADS_MIN, HeldOut


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a site folder")
    add("--out", type=Path, required=True, metavar="BUNDLE", help="the file to write")
    add("--until", type=argument(parse_time), metavar="DATE", help="use only what came before")
    add_fit_arguments(parser)


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--gap", choices=GAP_CHOICES, default="auto", help="default: auto, by validation")
    add("--blend", action="store_true", help="add the TCN that blends several sources")
    add("--reconcile", action="store_true", help="add the TCN that joins nowcast and day-ahead")
    add_seed_argument(parser)


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=argument(_seed), default=0, metavar="N", help="default: 0")


def options_from(args: argparse.Namespace) -> Options:
    return Options(args.gap, args.blend, args.reconcile, args.seed)


def require_writable(out: Path) -> None:
    """So that a slip in the path does not show only after the training."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; give the name of a file")
    if not out.absolute().parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist; make it first")


def run(args: argparse.Namespace) -> None:
    require_writable(args.out)
    folder = read_folder(args.folder)
    try:
        with steps() as announce:
            fitted = fit_bundle(
                folder.site, folder.readings, folder.runs, options_from(args),
                until_s=args.until, announce=announce,
            )  # fmt: skip
    except InputError as error:
        before = "" if args.until is None else f" before {format_date(args.until)}"
        raise InputError(f"{args.folder}{before}: {error}") from None
    write_atomically(args.out, fitted.data)
    if fitted.scores:
        print(*_tables(fitted.scores), sep="\n")
    for note in fitted.notes:
        print(note)
    print(
        f"wrote {args.out}: {fitted.manifest.name}, {len(fitted.data) / 1000:.0f} kB, "
        f"with {', '.join(fitted.parts)}"
    )


def _tables(scores: HeldOut) -> Iterator[str]:
    period = f"{format_date(scores.from_s)} to {format_date(scores.until_s)}"
    yield f"RMSE in % of kWp on held-out days, {period}\n"
    yield f"{'day ahead':<22}{'RMSE':>7}{'vs yesterday':>14}{'vs physics':>12}"
    for name, rmse in scores.day_ahead.items():
        change = [
            100 * (rmse / max(scores.day_ahead[n], 1e-9) - 1) for n in ("yesterday", "physics")
        ]
        yield f"{name:<22}{rmse:7.2f}{change[0]:+12.0f} %{change[1]:+10.0f} %"
    yield f"\n{'nowcast':<22}" + "".join(f"{f'{lead} min':>9}" for lead in LEADS_MIN)
    for name, by_lead in scores.near.items():
        yield f"{name:<22}" + "".join(f"{rmse:9.2f}" for rmse in by_lead).replace("nan", "  -")
    yield ""


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError("give a whole number from 0 to 999999999")
    return int(text)
