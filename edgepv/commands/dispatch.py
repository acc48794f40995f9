"""What the three programs share: choosing a command, and ending without a traceback.

A command is a module with `add_arguments(parser)` and `run(args)`, which may return an exit
status. Its docstring is its help and holds an example. Only the chosen command is imported.
"""

import argparse
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import TypeVar

from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.version import __version__

T = TypeVar("T")

# name: (module, summary). A name of two words is a subcommand.
Commands = Mapping[str, tuple[str, str]]

_EXTRA_OF = {
    "xgboost": "train", "sklearn": "train", "matplotlib": "train", "rich": "train",
    "jinja2": "train", "tensorflow": "neural", "keras": "neural",
    "dask": "fleet", "distributed": "fleet", "amqtt": "demo",
}  # fmt: skip


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap `parse` as an argparse `type`, so that the user sees the message of its InputError."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def dispatch(program: str, about: str, commands: Commands, argv: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Users' own names may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(program, about, commands, words)
    except ModuleNotFoundError as error:
        extra = _EXTRA_OF.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        cure = f"in the edgepv checkout, run: pip install '.[{extra}]'"
        return _fail(program, f"this needs {error.name}, from the extra {extra!r}; {cure}", 1)
    except EdgepvError as error:
        return _fail(program, str(error), 2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        # The reader, such as `head`, has enough. Keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        wrong_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        return _fail(program, cause, 2 if wrong_path else 1)
    except KeyboardInterrupt:
        return _fail(program, "interrupted", 1)


def _run(program: str, about: str, commands: Commands, words: list[str]) -> int:
    layout = argparse.RawDescriptionHelpFormatter
    name = next((n for n in commands if n.split() == words[: len(n.split())]), None)
    if name is None:
        group = (
            words[0] + " " if words and any(n.startswith(words[0] + " ") for n in commands) else ""
        )
        parser = argparse.ArgumentParser(
            f"{program} {group}".strip(), description=about, formatter_class=layout
        )
        parser.add_argument("--version", action="version", version=f"{program} {__version__}")
        choices = parser.add_subparsers(metavar="COMMAND", required=True)
        for listed, (_, summary) in commands.items():
            if listed.startswith(group):
                choices.add_parser(listed.removeprefix(group), help=summary)
        parser.parse_args(words[len(group.split()) :])
        parser.error("give a command")
    module = _import_command(commands[name][0])
    parser = argparse.ArgumentParser(
        f"{program} {name}", description=module.__doc__, formatter_class=layout, allow_abbrev=False
    )
    module.add_arguments(parser)
    return module.run(parser.parse_args(words[len(name.split()) :])) or 0


def _import_command(name: str) -> ModuleType:
    """Import a command's module, and exempt what it creates from garbage collection.

    Imported objects live until the program exits, and scanning those of pvlib alone takes 0.2 s.
    """
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _fail(program: str, message: str, status: int) -> int:
    print(f"{program}: {message}", file=sys.stderr)
    return status
