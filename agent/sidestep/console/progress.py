"""The progress bar of long-running commands."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sidestep.console.output import note


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Show (done, total) on standard error: as a bar on a terminal, else as a line every ten seconds."""
    from rich.console import Console
    from rich.progress import Progress

    terminal = sys.stderr.isatty()
    shown = time.monotonic()
    # No refresh thread: workers are forked while the bar is up.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, transient=True, disable=not terminal)
    task = bar.add_task(title, total=None)

    def show(done: int, total: int) -> None:
        nonlocal shown
        bar.update(task, completed=done, total=total)
        if time.monotonic() - shown > (0.1 if terminal else 10):
            shown = time.monotonic()
            if terminal:
                bar.refresh()
            else:
                note(f"{title}: {done} of {total}")

    with bar:
        yield show
