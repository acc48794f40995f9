"""Showing on stderr what a long command is doing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

# A function that is called with the name of each step as the step begins.
Announce = Callable[[str], None]


def silent(step: str) -> None:
    """An `Announce` for callers who show nothing."""


@contextmanager
def steps() -> Iterator[Announce]:
    """Yield an `Announce` that prints a line per step, on a terminal with a spinner and a timer."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda step: print(step, file=sys.stderr, flush=True)
        return
    columns = SpinnerColumn(finished_text="✓"), TextColumn("{task.description}", markup=False)
    with Progress(*columns, TimeElapsedColumn(), console=console) as progress:

        def finish() -> None:
            for task in progress.task_ids[-1:]:
                progress.update(task, completed=1)

        def announce(step: str) -> None:
            finish()
            progress.add_task(step, total=1)

        yield announce
        finish()
