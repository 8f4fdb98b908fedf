"""Spreading work over all cores, and reporting how far it is."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[int, int], None]
"""Called with the number of tasks done and the number of all."""
Stages = Callable[[str], Progress]
"""Told what begins now."""

_work: Callable[[int], Any]


def _adopt(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    gc.freeze()  # or collections would copy the parent's pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers


def _run(number: int) -> Any:
    return _work(number)


def spread_lazily(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Iterator[Result]:
    """`map`, in `jobs` processes (one a core by default). They are forked, so only results are pickled."""

    def numbered(number: int) -> tuple[int, Result]:
        return number, work(tasks[number])

    jobs = min(jobs or len(os.sched_getaffinity(0)), len(tasks))
    early: dict[int, Result] = {}
    due = 0
    with ExitStack() as stack:
        finished: Iterator[tuple[int, Result]] = map(numbered, range(len(tasks)))
        if jobs > 1 and not multiprocessing.current_process().daemon:  # a worker cannot have workers
            pool = stack.enter_context(multiprocessing.get_context("fork").Pool(jobs, _adopt, (numbered,)))
            finished = pool.imap_unordered(_run, range(len(tasks)))
        for done, (number, result) in enumerate(finished, 1):
            early[number] = result
            if progress:
                progress(done, len(tasks))
            while due in early:
                yield early.pop(due)
                due += 1


def spread(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: int | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    return list(spread_lazily(work, tasks, jobs, progress))
