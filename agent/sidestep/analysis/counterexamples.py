"""From the losses that a search found to a few small ones that a person can follow."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from sidestep.analysis.failures import places
from sidestep.analysis.fates import LOSSES, Fates, Forwarding, Verdict
from sidestep.analysis.flapping import FlappingFates
from sidestep.analysis.search import Judge, Loss
from sidestep.plan import group_named

_SHOWN_PER_VERDICT = 3
_TRIED_PER_VERDICT = 40


@dataclass(frozen=True)
class Counterexample:
    source: str
    destination: str
    failed_links: list[tuple[str, str]]
    failed_routers: list[str]
    outcome: Verdict
    path: list[str]
    down: list[list[str]] | None = None
    """Where the loss needs flapping: for each router of the path, the neighbours that it finds down."""
    failed_uplinks: list[str] = field(default_factory=list)
    failed_groups: list[str] = field(default_factory=list)
    via: list[str] = field(default_factory=list)
    """The next hops that ECMP picks."""

    def command(self, network: str, planning_options: Sequence[str]) -> str:
        """The shell command that replays the loss."""
        return self._command("trace", [network, self.source, self.destination], planning_options)

    def page_command(self, network: str, options: Sequence[str]) -> str:
        """The shell command that shows the loss in a browser."""
        ends = [*_option("--from", self.source), *_option("--to", self.destination)]
        return self._command("web", [network], [*ends, *options])

    def _command(self, verb: str, arguments: list[str], others: Sequence[str]) -> str:
        options = [
            *(word for link in self.failed_links for word in _option("--fail", *link)),
            *(word for router in self.failed_routers for word in _option("--fail-router", router)),
            *(word for router in self.failed_uplinks for word in _option("--fail-uplink", router)),
            *(word for group in self.failed_groups for word in _option("--fail-group", group)),
            *(word for router in self.via for word in _option("--via", router)),
            *others,
        ]
        like_options = any(argument.startswith("-") for argument in arguments)
        words = [*options, "--", *arguments] if like_options else [*arguments, *options]
        return shlex.join(["sidestep", verb, *words])


def _option(option: str, *names: str) -> list[str]:
    """Joined to its option, a name cannot be taken for another."""
    if any(name.startswith("--") for name in names):
        return [f"{option}={name}" for name in names]
    return [option, *names]


def smallest(losses: Iterable[Loss], under: Callable[[int, int], Judge]) -> list[Loss]:
    """A few for each kind of loss, smallest first. No two share a failure set, and none can spare a part.

    `under` takes a destination and a failure set.
    """
    ordered = sorted(losses)
    chosen: list[Loss] = []
    for verdict in LOSSES:
        distinct = {loss.failed: loss for loss in reversed(ordered) if loss.verdict == verdict}
        shrunk: dict[int, Loss] = {}
        for loss in sorted(distinct.values())[:_TRIED_PER_VERDICT]:
            loss = _shrink(loss, under)
            shrunk.setdefault(loss.failed, loss)
        chosen += sorted(shrunk.values())[:_SHOWN_PER_VERDICT]
    return sorted(chosen)


def _shrink(loss: Loss, under: Callable[[int, int], Judge]) -> Loss:
    for place in places(loss.failed):
        fewer = loss.failed ^ 1 << place
        if under(loss.destination, fewer)(loss.source)[0] == loss.verdict:
            return _shrink(loss._replace(failures=loss.failures - 1, failed=fewer), under)
    return loss


def describe(loss: Loss, forwarding: Forwarding) -> Counterexample:
    plan, parts = forwarding.plan, forwarding.parts
    destination = plan.destination_name(loss.destination)
    names, dead = [*plan.names, destination], parts.links_in(loss.failed)
    source = names[loss.source]
    links = [(names[a], names[b]) for a, b in dead if b != plan.outside]
    uplinks = [names[a] for a, b in dead if b == plan.outside]
    routers = [names[router] for router in parts.routers_in(loss.failed)]
    groups = [plan.topology.groups[group].name for group in parts.groups_in(loss.failed)]
    fates, down, via = Fates(forwarding, loss.failed), None, []
    if fates.judge(loss.source)[0] == loss.verdict:
        via = [names[router] for router in fates.worst_choices(loss.source)]
        cut = [*links, *(link for group in groups for link in group_named(plan, group))]
        path = plan.trace(
            source, destination, cut, routers, ttl=forwarding.ttl, failed_uplinks=uplinks, via=via
        ).path
    else:
        run = FlappingFates(forwarding, loss.failed).losing_run(loss.source, loss.verdict)
        path = [names[state[0]] for state, _ in run]
        down = [[names[far] for far, needs in parts.needs[at[0]].items() if needs & now] for at, now in run]
    return Counterexample(source, destination, links, routers, loss.verdict, path, down, uplinks, groups, via)
