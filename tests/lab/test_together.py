r"""Changing plan together.

A - B - C     The two plans send opposite ways round, so routers that mix them make a loop.
 \     /
    D
"""

import json
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from sidestep import Link, Router, make_plan, save_plan
from sidestep.planfile import plan_id
from sidestep_lab import processes, replanning
from sidestep_lab.replanning import Replanning
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for
from tests.lab.tools import (
    loss_during,
    network,
    on_host,
    on_router,
    operate,
    running,
    show,
    sidestep_lab,
    state,
)

pytestmark = pytest.mark.kernel
BY_B = make_plan(network("AB", "BC", ("CD", 5), ("AD", 1)), "detour", "dscp")
BY_D = make_plan(network("AB", ("BC", 5), "CD", "AD"), "recall", "mpls")
LONGEST_TTL = 7
"""Enough for any one plan's way round one failure."""


@pytest.fixture(scope="module")
def whole_lab():
    with running(BY_B.topology, "together") as lab:
        yield lab


def other_plan(lab):
    return BY_D if lab.plan.scheme == "detour" else BY_B


def facts(lab, router):
    return json.loads(operate(lab, router, "show", "--json").stdout)


def entering(lab):
    return {lab.agents.status(router)["plan"] for router in lab.plan.names}


def until_waiting(lab, router, text):
    wait_for(lambda: text in operate(lab, router, "show", "ports").stdout, f"{router} to say {text!r}")


def until_steady(lab, routers="ABCD"):
    wait_for(lambda: not any(lab.agents.status(r)["change"] for r in routers), "the change to end", 30)


@contextmanager
def no_loss(lab, pairs=("AC", "DB")):
    with ExitStack() as stack:
        streams = [
            stack.enter_context(Stream(lab, *pair, rate=1000, family=family, ttl=LONGEST_TTL))
            for pair, family in zip(pairs, (4, 6), strict=False)
        ]
        yield
    for stream in streams:
        assert (stream.delivery.lost, stream.delivery.duplicated) == (0, 0)
        assert stream.delivery.sent > 500


def test_plain_reloads_loop_where_a_change_together_loses_nothing(lab):
    change = Replanning(lab, BY_D, together=False)
    assert loss_during(lab, "A", "C", lambda: change.give("B")) > 100
    change.give("ACD")
    change.finish()

    counted = show(lab, "A", "counters")["forwarded"]
    with no_loss(lab):
        change = Replanning(lab, BY_B)
        change.give("AB")
        until_waiting(lab, "B", "waits for C, which lacks the new plan")
        change.give("C")
        until_waiting(lab, "B", "waits for D")
        assert observe_path(lab, "A", "C").path == list("ADC")
        assert facts(lab, "B")["plan"] == plan_id(BY_D)
        assert facts(lab, "B")["change"]["plan"] == plan_id(BY_B)
        assert "DIFFERS" not in operate(lab, "A", "show").stdout
        change.give("D")
        change.finish()
    assert observe_path(lab, "A", "C").path == list("ABC")
    assert (facts(lab, "B")["plan"], facts(lab, "B")["change"]) == (plan_id(BY_B), None)
    assert show(lab, "A", "counters")["forwarded"] > counted + 1000
    assert "sidestep_core" in on_router(lab, "A", "ip", "link", "show", "core0").stdout


def test_failures_before_and_during_a_change_are_repaired_by_both_plans(lab):
    change = Replanning(lab, other_plan(lab))
    change.give("AC")
    assert loss_during(lab, "A", "C", lambda: (lab.fail_link("A", "B"), time.sleep(0.5))) < 100
    with no_loss(lab):
        change.give("BD")
        change.finish()
    assert entering(lab) == {plan_id(lab.plan)}


def test_agents_that_are_killed_at_each_stage_carry_on(lab):
    change = Replanning(lab, other_plan(lab))

    def kill_at(router, stage):
        home = lab.agents.home(router)
        wait_for(lambda: json.loads(home.change.read_text())["stage"] == stage, f"stage {stage}", 30, 0.001)
        lab.agents.kill([router])

    with no_loss(lab):
        change.give("ABC")
        kill_at("B", 2)
        change.give("D")
        until_waiting(lab, "D", "waits for B, which has no agent running")
        assert facts(lab, "B")["change"]["stage"] == "holding"
        lab.agents.start("B")
        kill_at("C", 3)
        assert facts(lab, "C")["plan"] == plan_id(lab.plan)
        lab.agents.start("C")
        kill_at("C", 4)
        lab.agents.start("C")
        change.finish()
    assert entering(lab) == {plan_id(lab.plan)}


def test_an_agent_started_on_the_file_of_before_keeps_the_new_plan(lab, tmp_path):
    save_plan(other_plan(lab), tmp_path / "before.json")
    command = lab.agents.command("A")
    command[command.index("run") + 1] = str(tmp_path / "before.json")
    lab.agents.kill("A")
    processes.start(command, lab.site("A").namespace, lab.process_record("A"), lab.agents.log("A"))
    wait_for(lambda: (lab.agents.status("A") or {}).get("started"), "the agent", 60)
    assert entering(lab) == {plan_id(lab.plan)}
    assert "replace that file" in lab.agents.log("A").read_text()


def test_a_change_is_called_off_from_one_router_and_blocks_other_reloads_meanwhile(lab, tmp_path):
    save_plan(other_plan(lab), path := tmp_path / "next.json")
    with no_loss(lab):
        for router in "ABB":
            assert "is held until" in operate(lab, router, "reload", path, "--together").stdout
        assert "--cancel" in operate(lab, "A", "reload", lab.plan_file, status=2).stderr
        assert "is called off" in operate(lab, "A", "reload", "--cancel").stdout
        until_steady(lab)
    assert entering(lab) == {plan_id(lab.plan)}
    assert "no plan is held" in operate(lab, "B", "reload", "--cancel").stdout
    assert not (lab.agents.pins("B") / "next").exists()


def test_a_router_that_missed_the_change_stays_out_until_it_has_the_plan(lab):
    change = Replanning(lab, other_plan(lab))
    lab.fail_router("B")
    lab.settle()
    with no_loss(lab, ["AC"]):
        change.give("ACD")
        until_steady(lab)
        lab.restore_router("B")
        wait_for(lambda: state(lab, "A", "B") == "other-plan", "B to be shut out")
        wait_for(lambda: "give B plan" in operate(lab, "A", "show").stdout, "the cure")
        assert not observe_path(lab, "B", "D").delivered
        change.give("B")
        change.finish()
    assert observe_path(lab, "B", "D").delivered
    assert entering(lab) == {plan_id(lab.plan)}


def test_a_router_that_is_cut_off_while_it_holds_the_plan_waits_for_its_return(lab):
    change = Replanning(lab, other_plan(lab))
    change.give("B")
    lab.fail_router("B")
    until_waiting(lab, "B", "no neighbour answers")
    change.give("ACD")
    change.finish()
    assert len(entering(lab)) == 2
    lab.restore_router("B")
    until_steady(lab)
    assert observe_path(lab, "B", "D").delivered
    assert entering(lab) == {plan_id(lab.plan)}


def test_routers_links_and_prefixes_come_and_go(lab, tmp_path):
    old = lab.plan.topology
    a, b, c, d = old.routers
    links = (Link("A", "E"), Link("E", "C"), Link("A", "D"), Link("C", "D"), Link("A", "C", 9))
    routers = (Router("E"), replace(a, prefixes=(*a.prefixes, "10.99.0.0/24")), c, d)
    plan = replanning.with_addresses(make_plan(replace(old, routers=routers, links=links), ecmp=True), old)
    save_plan(plan, path := tmp_path / "plan.json")
    on_router(lab, "A", "ip", "address", "add", "10.99.0.1/32", "dev", "lo")
    assert "leaves this router out" in operate(lab, "B", "reload", path, "--together").stdout
    with no_loss(lab, ["AC", "DA"]):
        assert "has changed plan" in sidestep_lab("reload", path, "--name", lab.name).stdout
    lab = type(lab).open(lab.name)
    assert observe_path(lab, "E", "C").path == list("EC")
    on_host(lab, "E", "ping", "-c1", "-W3", "10.99.0.1")
    assert {port["neighbour"]: port["state"] for port in show(lab, "A", "ports")} == dict.fromkeys(
        "CDE", "up"
    )
    assert b.name not in sidestep_lab("status", "--name", lab.name, "--json").stdout.split('"')

    swapped = replace(plan.topology, links=tuple(replace(link, cost=2) for link in links))
    save_plan(make_plan(swapped), path)
    flags = [f"--port={far}={lab.ends_between('A', near)[0].interface}" for far, near in ("CD", "DC")]
    refusal = operate(lab, "A", "reload", path, "--together", *flags, status=2).stderr
    assert "in the running plan, and leads to" in refusal
