"""Show how every gateway of a fleet is, with the worst first.

It reads the folders that `edgepv-train collect` keeps, and needs no broker. Times are UTC.

example:
  edgepv-train fleet status sites/
  edgepv-train fleet status sites/ --format html
"""

import argparse
import sys
import time
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import parse_time
from edgepv_training.fleet.data.site_folders import site_paths
from edgepv_training.office import health, status_forms
from edgepv_training.office.status import fleet_status

_FORMS = {
    "text": status_forms.as_text,
    "json": status_forms.as_json,
    "csv": status_forms.as_csv,
    "html": status_forms.as_html,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="SITES", help="the folder that `collect` keeps")
    add("--format", choices=_FORMS, default="text", help="default: text")
    add("--all", action="store_true", help="list every site in the text, not one screen of them")
    add("--now", type=argument(parse_time), metavar="TIME", help="judge silence as of then")


def run(args: argparse.Namespace) -> None:
    # A new gateway's health arrives a moment before its description.
    heard = (path.parent for path in args.folder.glob(f"*/{health.FILE_NAME}"))
    folders = {*site_paths(args.folder), *heard}
    if not folders:
        raise InputError(f"{args.folder} holds no site folder; `edgepv-train collect` fills it")
    now_s = time.time() if args.now is None else args.now
    statuses = fleet_status(folders, now_s)
    if args.all and args.format == "text":
        text = status_forms.as_text(statuses, now_s, most=None)
    else:
        text = _FORMS[args.format](statuses, now_s)
    if args.format == "html":  # the page says UTF-8, whatever the terminal's encoding is
        text = text.encode("ascii", "xmlcharrefreplace").decode()
    sys.stdout.write(text)
