"""Routers that run stock FRR or BIRD, each in a network namespace, with links that a test can cut.

    with Network("isis") as network:
        ab = network.link("a", "b", cost=5)
        network.link("a", "b", "c", type="broadcast")
        host = network.host("a")
        network.start()
        ab.cut("silent")
        assert host.reaches(network["b"].loopback[4])

Routers and links are numbered from 1, as they are first named. Router N has the loopbacks 10.255.0.N and
fd00:ff::N, and its host is 10.N.0.2 and fd00:N::2. On link L it is 10.0.L.N, fd00:0:L::N and fe80::L:N, and
on the link's further subnets 10.101.L.N and so on. Hellos come each second, but a daemon takes its usual 40 s
to notice a silent failure.
"""

import itertools
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.local.network.bird import BirdRouter
from tests.local.network.frr import FrrRouter
from tests.local.network.links import Link, Tunnel
from tests.local.network.nodes import Host, Node, eventually

__all__ = ["Network", "Node", "eventually"]
_networks = itertools.count(1)


class Network:
    """All that it made is removed at the end of its `with` block."""

    def __init__(self, protocol="ospf", families=(4, 6), bird=()):
        """`protocol` is ospf, isis or openfabric. The routers named in `bird` run BIRD, and the rest FRR."""
        self.protocol, self.families, self._bird = protocol, families, set(bird)
        self.name = f"test-local-{os.getpid()}-{next(_networks)}"
        self.routers, self.links = {}, []

    def __enter__(self):
        with ExitStack() as self.stack:
            # Not pytest's, whose path can be too long for a socket.
            self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory(prefix="sidestep-")))
            self.wires = Node(self, "wires")
            self.stack = self.stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def __getitem__(self, name):
        return self.routers[name]

    def __iter__(self):
        return iter(self.routers.values())

    def router(self, name, **options):
        """Needed only for options, as a link makes the routers that it names."""
        assert name not in self.routers
        self.routers[name] = (BirdRouter if name in self._bird else FrrRouter)(self, name, **options)
        return self[name]

    def link(self, *names, tun=False, **options):
        routers = [self.routers.get(name) or self.router(name) for name in names]
        self.links.append((Tunnel if tun else Link)(self, routers, **options))
        return self.links[-1]

    def host(self, router):
        return Host(self[router])

    def start(self):
        """Start the daemons everywhere. They have no routes yet."""
        for router in self:
            router.start()

    def await_routes(self):
        """Until each router has a route to the loopbacks of all others."""

        def have_routes():
            for router in self:
                routes = router.ip("route show table all").replace("local ", "").splitlines()
                wanted = {other.loopback.get(family) for other in self for family in router.families}
                missing = wanted - {None, *(route.split()[0] for route in routes)}
                assert not missing, f"{router.name} has no route to {missing}"
            return True

        eventually(have_routes)
