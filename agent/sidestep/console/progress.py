"""The progress bar of long-running commands."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING

from sidestep.console.output import note
from sidestep.parallel import Progress, Stages

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LINE_SECONDS, _BAR_SECONDS, _QUIET_SECONDS = 10, 0.1, 0.5


class _Display:
    """Work that ends within moments shows nothing, and does not pay for importing rich."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup, self._terminal = cleanup, sys.stderr.isatty()
        self._due = time.monotonic() + (_QUIET_SECONDS if self._terminal else _LINE_SECONDS / 2)

    @cached_property
    def _bar(self) -> "Bar":
        from rich.console import Console
        from rich.progress import Progress as Bar

        # No refresh thread: workers are forked while the bar is up.
        bar = Bar(console=Console(stderr=True), auto_refresh=False, transient=True)
        bar.add_task("", total=None)
        return self._cleanup.enter_context(bar)

    def show(self, title: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if self._terminal:
            self._bar.update(
                self._bar.task_ids[0], description=title, completed=done, total=total, refresh=True
            )
        else:
            note(f"{title}: {done} of {total}")
        self._due = time.monotonic() + (_BAR_SECONDS if self._terminal else _LINE_SECONDS)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """Show (done, total) on standard error: as a bar on a terminal, else as a line every ten seconds."""
    with ExitStack() as cleanup:
        yield partial(_Display(cleanup).show, title)


@contextmanager
def progress_stages(title: str) -> Iterator[Stages]:
    with ExitStack() as cleanup:
        display = _Display(cleanup)
        yield lambda stage: partial(display.show, f"{title} ({stage})")
