"""The names that a shell is offered. Whatever cannot be read offers none."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import typer

from sidestep.errors import SidestepError
from sidestep.schemes import SCHEMES
from sidestep.sources import examples, load_topology
from sidestep.topology.model import Topology

Offer = Callable[[typer.Context, str], list[str]]


def offer(find: Callable[[typer.Context, str], Iterable[str]]) -> Offer:
    def names(context: typer.Context, incomplete: str) -> list[str]:
        with suppress(SidestepError, OSError):
            return [name for name in dict.fromkeys(find(context, incomplete)) if name.isprintable()]
        return []

    return names


def one_of(words: Iterable[str]) -> Offer:
    return offer(lambda *_: words)


def routers_in(topology: Topology) -> list[str]:
    return [router.name for router in topology.routers]


def neighbours_in(topology: Topology, router: str | None) -> list[str]:
    return [link.b if link.a == router else link.a for link in topology.links if router in (link.a, link.b)]


def link_ends_in(topology: Topology, context: typer.Context) -> list[str]:
    ends = list(context.params.get("link_ends") or ())
    return neighbours_in(topology, ends[-1]) if len(ends) % 2 else routers_in(topology)


def _topology(context: typer.Context) -> Topology:
    """After an option that has no value yet, the arguments are left unparsed."""
    given = context.params
    network = os.path.expanduser(given.get("network") or given.get("plan") or "".join(context.args[:1]))  # noqa: PTH111
    if Path(network).exists() and not Path(network).is_file():
        raise SidestepError("a pipe can be read only once")
    return load_topology(network, frr_sockets=given.get("frr_sockets"), bird_socket=given.get("bird_socket"))


@offer
def networks(_: typer.Context, incomplete: str) -> Iterator[str]:
    from sidestep.formats.foreign.hub import COLLECTIONS, hub_names

    if "/" in incomplete or incomplete.startswith((".", "~")):
        return  # the shell knows paths best
    yield from (*examples(), "frr:ospf", "frr:isis", "frr:openfabric", "bird:ospf")
    for collection in COLLECTIONS:
        if incomplete.startswith(prefix := f"{collection}:"):
            yield from (prefix + name for name in hub_names(collection))
        else:
            yield prefix
    yield from (path.name + "/" * path.is_dir() for path in Path().glob("[!.]*"))


@offer
def schemes_and_baselines(*_: object) -> list[str]:
    from sidestep.analysis.baselines import BASELINES

    return [*SCHEMES, *BASELINES]


@offer
def routers(context: typer.Context, _: str) -> list[str]:
    return routers_in(_topology(context))


@offer
def link_ends(context: typer.Context, _: str) -> list[str]:
    return link_ends_in(_topology(context), context)


@offer
def groups(context: typer.Context, _: str) -> list[str]:
    return [group.name for group in _topology(context).groups]
