"""What a new agent is to run, where the router has moved on from the command line that starts it."""

from collections.abc import Sequence
from dataclasses import replace

from sidestep.planfile import claimed_id
from sidestep.router.runtime.change import Change
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.settings import Installation


def as_changed(
    asked: Installation, change: Change, loaded: Sequence[str], events: Events
) -> Installation | None:
    """None unless the plan asked for is one that a change together has left, or is about."""
    if change == Change() or (named := claimed_id(asked.plan)) not in (*loaded, *change.left):
        return None
    if not change.running:
        return asked
    if named in loaded:
        return replace(asked, ports=change.running.ports | asked.ports)
    text = f"the network has changed from the plan in {asked.plan} to {loaded[0]}, which runs on"
    events.add("warning", f"{text}; replace that file before the next boot")
    return asked.updated(change.running)
