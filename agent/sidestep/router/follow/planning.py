"""Making one plan in a process of its own, which is dropped if the database moves on."""

import multiprocessing
import os
from multiprocessing.connection import Connection
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.planfile import plan_id, save_plan
from sidestep.planner import plan_of_live_network
from sidestep.router.follow.view import View
from sidestep.router.runtime.children import die_with_parent

_NICENESS = 5
"""FRR comes first."""


def _plan(view: View, path: Path, answers: Connection) -> None:
    die_with_parent()
    os.nice(_NICENESS)
    try:
        plan = plan_of_live_network(view.topology)
        save_plan(plan, path)
        answers.send(plan_id(plan))
    except SidestepError as error:
        answers.send(error)


class Planning:
    def __init__(self, view: View, path: Path) -> None:
        context = multiprocessing.get_context("fork")
        self.view = view
        self.answers, theirs = context.Pipe(duplex=False)
        self._process = context.Process(target=_plan, args=(view, path, theirs), daemon=True)
        self._process.start()
        theirs.close()

    def result(self) -> str:
        """The plan's id, once `answers` is readable."""
        try:
            answer: str | SidestepError = self.answers.recv()
        except EOFError:
            answer = SidestepError("the planner died, perhaps for want of memory; see `dmesg`")
        self.close()
        if isinstance(answer, SidestepError):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.answers.close()
