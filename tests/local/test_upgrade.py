r"""From the release that ran one plan in XDP beside FRR, router by router and under traffic.

here - a --- b - there
        \   /
          c
"""

import itertools
import json
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.local.footprint import LaunchedAgent, assert_is_as_before, footprint, mount_bpffs
from tests.local.network import Network, eventually
from tests.local.tools import Flow, await_protection, failed, frozen_frr
from tests.releases import released_package

pytestmark = pytest.mark.kernel
RELEASED = "9d76f75"
PARTS = ("ports", "routes", "tables", "counters")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The launcher with which `sidestep` is the released one."""
    return "env", f"PYTHONPATH={released_package(RELEASED, tmp_path_factory)}"


def _runs_a_plan(agent):
    status = agent.status()
    return status["follow"] and status["follow"]["state"] == "current" and not status["change"]


def _has_converged(network, hosts):
    for router, (name, host) in itertools.product(network, zip("abc", hosts, strict=True)):
        interface = "lan0" if name == router.name else f"to-{name}"
        assert all(
            f"dev {interface}" in router.ip(f"route get {address}") for address in host.address.values()
        )
    return True


@pytest.fixture(scope="module")
def site(released):
    with Network() as network:
        link, *_ = (network.link(*pair) for pair in ("ab", "bc", "ca"))
        hosts, pins = [network.host(name) for name in "abc"], mount_bpffs(network)
        peers = [(network.wires, port.wire) for each in network.links for port in each]
        for node, interface in (*peers, *((host, "eth0") for host in hosts)):  # as XDP needs of a veth's peer
            node.run("ethtool", "-K", interface, "gro", "on", "tx", "off")
        network.start()
        eventually(lambda: _has_converged(network, hosts))
        before = {router.name: footprint(router) for router in network}
        agents = {router.name: LaunchedAgent(router, "--edge=lan0", launcher=released) for router in network}
        eventually(lambda: all(map(_runs_a_plan, agents.values())))
        yield SimpleNamespace(
            network=network, link=link, hosts=hosts, pins=pins, before=before, agents=agents
        )


def _flows(site, stack):
    here, there, _ = site.hosts
    return [
        stack.enter_context(Flow(source, target, address))
        for source, target in ((here, there), (there, here))
        for address in target.address.values()
    ]


def _keys(value, path=""):
    """But for those that are the names of things."""
    if isinstance(value, list):
        return {path}.union(*(_keys(each, path) for each in value))
    if isinstance(value, dict) and path != "/tables":
        return {path}.union(*(_keys(each, f"{path}/{key}") for key, each in value.items()))
    return {path}


def test_an_upgrade_loses_nothing_and_leaves_nothing_of_the_release(site, released):
    a, b, c = site.agents.values()
    show = *released, sys.executable, "-m", "sidestep", "show", *PARTS, "--json", f"--run-dir={a.home.folder}"
    old = json.loads(a.router.run(*show).stdout)
    assert "xdp" in a.router.ip("link show lan0") and "sidestep0" in a.router.ip("link")
    assert _keys(a.json("show", *PARTS)) == _keys(old)
    assert "follows FRR" in a.cli("show").stdout
    assert "earlier release" in a.cli("check", status=1).stdout

    with ExitStack() as stack:
        flows = _flows(site, stack)
        for agent in (a, c, b):
            if agent is c:
                agent.cli("unload")
                assert agent.process.wait(30) == 0
                assert_is_as_before(c.router, site.before["c"])
            else:
                assert agent.stop() == 0
            agent.launcher = ()
            agent.start()
            await_protection([agent])
        await_protection([a, b, c])
    assert [flow.lost for flow in flows] == [0] * 4
    assert _keys(old) <= _keys(a.json("show", *PARTS)) | {
        "/problems/subject",
        "/problems/problem",
        "/problems/cure",
    }
    for agent in (a, b, c):
        assert "xdp" not in agent.router.ip("link") and "sidestep0" not in agent.router.ip("link")
        assert {file.name for file in agent.home.folder.iterdir()} == {
            "control.sock",
            "filters.json",
            "follower.json",
            "sysctls.json",
        }
        assert not any((site.pins / agent.router.name / "links").iterdir())

    with frozen_frr(site.network), ExitStack() as stack:  # the control, and the new agents at work
        flows = _flows(site, stack)
        with failed(site.link, "silent"):
            flows[0].await_packets()
            for flow in flows:
                flow.await_delivery()
    assert all(flow.lost for flow in flows)
    for agent in (a, b, c):
        assert agent.stop() == 0
        assert_is_as_before(agent.router, site.before[agent.router.name])
    assert not any(site.pins.glob("[abc]"))
