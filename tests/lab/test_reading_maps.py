"""docs/maps.md, with nothing but bpftool."""

import json
import os

import pytest

from sidestep import load_topology, make_plan
from sidestep.router.bpf.legend import readable
from sidestep_lab.traffic import observe_path
from tests.lab.tools import run, running
from tests.manual import steps

STEPS = steps("maps.md")


@pytest.mark.kernel
def test_the_manuals_walk_reads_the_repair_that_packets_take():
    topology = load_topology("ring")

    def read(step, router="r1"):
        environment = os.environ | {"PINS": str(lab.agents.pins(router))}
        return json.loads(run("sh", "-ec", STEPS[step], env=environment).stdout)

    with running(make_plan(topology).topology, "maps") as lab:
        lab.fail_link("r1", "r2")
        lab.settle()
        journey = observe_path(lab, "r1", "r2")
        assert {"prefix": "10.0.1.0/24", "router": "r2"} in [row["value"] for row in read("prefix")]
        assert {"prefix": "fd00:0:0:1::/64", "router": "r2"} in [row["value"] for row in read("prefix")]
        assert read("router")[1] == {"key": 1, "value": {"name": "r2"}}
        route, ports = read("route")["value"], [row["value"] for row in read("ports")]
        assert (ports[route["primary"]]["neighbour"], ports[route["primary"]]["up"]) == ("r2", 0)
        assert ports[route["detour"]]["neighbour"] == journey.path[1]
        assert read("mark")[route["colour"]]["value"] == {"name": journey.marks[0], "carried_as": "DSCP 7"}
        keys = {row["value"]["table"]: row["value"]["key"] for row in read("keys")}
        assert keys["detours"] == f"(colour - 1) * {len(topology.routers)} + router"
        onward = read("onward", journey.path[1])["value"]["port"]
        assert read("ports", journey.path[1])[onward]["value"]["neighbour"] == journey.path[2]


def test_names_that_bpftool_cannot_print_stay_distinct():
    assert readable("New York (2)") == b"New York (2)"
    assert [readable(name) for name in ("東京", 'a"b\\', "%22")] == [
        b"%E6%9D%B1%E4%BA%AC",
        b"a%22b%5C",
        b"%2522",
    ]
