"""Train a bundle of models on a site folder, and print their errors on held-out days.

For the days ahead, the bundle holds a gap model, which corrects the gateway's own forecast, and
quantile trees for the uncertainty band. For the next six hours, it holds an autoregression (MAR)
and trees. Several site folders, or a fleet folder, give one bundle for the whole group, which also
works on other roofs. The same folders, options and seed always give the same file.

example:
  edgepv-train fit roof/ --out roof.bundle --until 2026-06-01
  edgepv-train fit barn/ school/ bakery/ --out valley.bundle
"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import format_date, parse_time
from edgepv.disk.files import write_atomically
from edgepv.history.table import find_file
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.site_folders import read_sites, site_paths
from edgepv_training.group.fit import FittedGroup, fit_group
from edgepv_training.group.members import Member
from edgepv_training.progress import steps
from edgepv_training.site.fit import GAP_CHOICES, Fitted, Options, fit_bundle
from edgepv_training.site.held_out import LEADS_MIN, Gain, HeldOut


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="FOLDER", help="a site folder, or a whole fleet")
    add("--out", type=Path, required=True, metavar="BUNDLE", help="the file to write")
    add("--until", type=argument(parse_time), metavar="DATE", help="use only earlier data")
    add_fit_arguments(parser)


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--gap",
        choices=GAP_CHOICES,
        default="auto",
        help="the kind of gap model (default: auto, which takes the best in validation)",
    )
    add("--blend", action="store_true", help="add a network that blends the weather sources")
    add("--reconcile", action="store_true", help="add a network to join nowcast and day-ahead")
    add_seed_argument(parser)


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=argument(_seed), default=0, metavar="N", help="the random seed (default: 0)"
    )


def options_from(args: argparse.Namespace) -> Options:
    return Options(args.gap, args.blend, args.reconcile, args.seed)


def require_writable(out: Path) -> None:
    """Check the output path now, so that a mistake in it does not waste the training."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; give the name of a file")
    if not out.absolute().parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist; make it first")


def run(args: argparse.Namespace) -> None:
    require_writable(args.out)
    members, options = _read(args.folders), options_from(args)
    fitted: Fitted | FittedGroup
    try:
        with steps() as announce:
            if len(members) > 1:
                fitted = fit_group(members, options, until_s=args.until, announce=announce)
                tables = [*_group_table(fitted)]
            else:
                history = members[0].site, members[0].readings, members[0].runs
                fitted = fit_bundle(*history, options, until_s=args.until, announce=announce)
                tables = [*_tables(fitted.scores)] if fitted.scores else []
    except InputError as error:
        what = args.folders[0] if len(args.folders) == 1 else f"{len(args.folders)} folders"
        before = "" if args.until is None else f" before {format_date(args.until)}"
        raise InputError(f"{what}{before}: {error}") from None
    write_atomically(args.out, fitted.data)
    for line in (*tables, *fitted.notes):
        print(line)
    print(
        f"wrote {args.out}: {fitted.manifest.name}, {len(fitted.data) / 1000:.0f} kB, "
        f"with {', '.join(fitted.parts)}"
    )


def _read(folders: Sequence[Path]) -> list[Member]:
    """Read the sites. Refuse a repeated one, which would be scored on its own training data."""
    members: dict[Site, Member] = {}
    for path in folders:
        if find_file(path, "sites.csv"):
            fleet = read_fleet(path, weather=True)
            found = [
                Member(fleet.site(n), fleet.readings(n), fleet.runs.get(n, ())) for n in fleet.names
            ]
        else:
            sites = read_sites(site_paths(path) or [path])
            found = [Member(each.site, each.readings, each.runs) for each in sites]
        for member in found:
            if members.setdefault(member.site, member) is not member:
                raise InputError(
                    f"{path}: the site {member.site.name} is given twice; name it once"
                )
    return list(members.values())


def _group_table(fitted: FittedGroup) -> Iterator[str]:
    yield (
        f"A new gateway's first week, in % of kWp: {fitted.manifest.members} sites, each left out, "
        f"from {format_date(fitted.held_out_from_s)}\n"
    )
    yield from _gain_table(fitted.gains)


def _gain_table(gains: Mapping[str, Gain]) -> Iterator[str]:
    yield f"{'':<36}{'without':>9}{'with':>9}{'change':>10}"
    for name, gain in gains.items():
        change = 100 * (gain.with_it / max(gain.without, 1e-9) - 1)
        label = f"{name}, {gain.measure}"
        yield f"{label:<36}{gain.without:9.2f}{gain.with_it:9.2f}{change:+8.1f} %"
    yield ""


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
    if scores.quantiles:
        yield from _gain_table({"quantile-trees": scores.quantiles})


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError("give a whole number from 0 to 999999999")
    return int(text)
