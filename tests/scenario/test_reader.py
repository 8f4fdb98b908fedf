import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from sidestep import SidestepError, load_topology, make_plan, save_plan
from sidestep.router.runtime.settings import Timers
from sidestep_lab.failures import Failures
from sidestep_lab.layout import Layout
from sidestep_lab.scenario.actions import Links, RestoreAll, WholeRouter
from sidestep_lab.scenario.model import json_schema
from sidestep_lab.scenario.prediction import Prediction
from sidestep_lab.scenario.reader import load_scenario
from sidestep_lab.scenario.timeline import steps

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("version-1.yaml")
READY = sorted((ROOT / "scripts/scenarios").glob("*.yaml"))
WAIT = "events: [{wait_ms: 1}]\n"


def test_the_stored_version_1_file_still_means_the_same():
    scenario = load_scenario(STORED)
    assert (scenario.name, scenario.timers) == ("stored", Timers(20, 4, 50, 100))
    assert [(flow.title, flow.rate, flow.family, flow.size) for flow in scenario.file.flows] == [
        ("A > C", 1000, 4, 18),
        ("back", 500, 6, 1000),
    ]
    assert [str(step.action) for step in steps(scenario, agents=True)][:14] == [
        "start",
        "fail A - B member 1",
        "fail group duct (silent)",
        "restore group duct",
        "fail router B",
        "restore router B",
        "fail B > C (one-way)",
        "kill the agent of B",
        "wait 50 ms",
        "start the agent of B",
        "restore all",
        "flap B - C, A - B 2 times",
        "fail A - B",
        "restore A - B",
    ]


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    assert published == json_schema(), "run: sidestep-lab schema > docs/scenario.schema.json"


@pytest.mark.parametrize("path", [STORED, *READY], ids=lambda path: path.stem)
def test_shipped_scenarios_fit_the_schema_and_their_networks(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())
    assert load_scenario(path).file.events


@pytest.mark.parametrize("stem", ["recycling-paper", "layers-paper", "ears-paper"])
def test_the_papers_paths_are_the_models(stem):
    scenario = load_scenario(ROOT / f"scripts/scenarios/{stem}.yaml")
    flow, links, routers, checked = scenario.file.flows[0], set(), set(), 0
    for step in steps(scenario, agents=True):
        match step.action:
            case Links(changed):
                links ^= set(changed)
            case WholeRouter(router):
                routers ^= {router}
            case RestoreAll():
                links, routers = set(), set()
        if path := step.expectation(flow).path:
            assert scenario.plan.trace(flow.source, flow.destination, links, routers).path == path
            checked += 1
    assert checked >= 2


def test_the_manuals_example_is_valid(write):
    example = (ROOT / "docs/scenarios.md").read_text().split("```yaml\n")[1].split("```")[0]
    assert len(load_scenario(write(example, head="")).file.events) == 3


def test_the_schema_refuses_an_unknown_key(write):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(write("events: [{fial: 1}]").read_text()), json_schema())


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("fial: {link: [A, B]}", "unknown key 'fial' .did you mean 'fail'"),
        ("fail: {link: [A, C]}", "no link joins 'A' and 'C'"),
        ("fail: {link: [A]}", r"write a link as \[A, B\]"),
        ("fail: {router: b}", "no router 'b' .did you mean 'B'"),
        (
            "fail: {router: B, link: [A, B]}",
            "exactly one of link, router, group, uplink, not link and router",
        ),
        ("fail: {router: B, how: one-way}", "one-way is for a link"),
        ("fail: {link: [A, B], how: silnet}", "did you mean 'silent'"),
        ("fail: {link: [A, B], member: 2}", "no member 2"),
        ("fail: {group: duct}", "no group 'duct'"),
        ("restore: everything", "should be 'all'"),
        ("restore: {rooter: A}", "unknown key 'rooter'"),
        ("flap: {links: [[A, B], [B, A]]}", "listed twice"),
        ("reload: {network: {links: [[A, B]]}}", "the flow 'A > C' needs 'C'"),
        ("reload: {network: ring}", "no router of the lab's"),
        ("reload: {network: ring, scheme: recal}", "did you mean 'recall'"),
        ("start_agent: A", "already running"),
        ("chaos: {seed: 1}", "exactly one of steps, seconds"),
        ("wait_ms: -1", "greater than or equal to 0"),
        ("wait_ms: .nan", "not a number"),
        ("hold_ms: 5", "exactly one of fail, restore"),
        ("{wait_ms: 1, expect: {flow: A > B}}", "no flow 'A > B'"),
        ("{wait_ms: 1, expect: {path: [A, X]}}", "no router 'X'"),
        ("{wait_ms: 1, settle: false, expect: {path: [A]}}", "remove `settle: false`"),
    ],
)
def test_a_bad_event_is_named_with_its_line(write, event, message):
    with pytest.raises(SidestepError, match=f"scenario.yaml:8: .*{message}"):
        load_scenario(write(f"events:\n  - wait_ms: 1\n  - {event}\n"))


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("{from: A, to: A}", ":6: a flow must go from one router to another"),
        ("{from: A, to: C}", ":6: two flows are called 'A > C'"),
        ("{from: A, to: B, family: 5}", ":6: .*4 or 6"),
        ("{from: A, to: B, rate: 20000}", ":4: the flows send 21,000 packets a second"),
    ],
)
def test_a_bad_flow_is_refused(write, flow, message):
    with pytest.raises(SidestepError, match=message):
        load_scenario(write(f"  - {flow}\n{WAIT}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2\nnovelty: 1\n", "format version 2 and this Sidestep reads version 1"),
        ("network: ring\nflows: [{from: r1, to: r2}]\n" + WAIT, "'version' is missing"),
        ("links: [[A, B]]\n", "this is a topology"),
        ("- 1\n", "must be a mapping"),
        ("version: 1\nnetwork: [ring]\nflows: [{from: r1, to: r2}]\n" + WAIT, ":2: 'network' must be"),
        ("version: 1\nnetwork: rign\nflows: [{from: r1, to: r2}]\n" + WAIT, ":2: .*did you mean 'ring'"),
    ],
)
def test_a_bad_file_is_refused(write, text, message):
    with pytest.raises(SidestepError, match=message):
        load_scenario(write(text, head=""))


def test_only_sidestep_has_agents_to_kill(write):
    with pytest.raises(SidestepError, match="only Sidestep has agents"):
        load_scenario(write("events: [{kill_agent: A}]"), agents=False)


def test_a_network_is_found_beside_the_scenario(write, tmp_path):
    (tmp_path / "net.yaml").write_text("links: [[NO, 010]]")
    scenario = load_scenario(
        write("version: 1\nnetwork: net.yaml\nflows: [{from: NO, to: 010}]\n" + WAIT, "")
    )
    assert scenario.plan.names == ["NO", "010"]


def test_a_plan_file_is_run_as_it_is(write, tmp_path):
    save_plan(make_plan(load_topology("ring"), "pr"), tmp_path / "ring.json")
    text = "version: 1\nnetwork: ring.json\nflows: [{from: r1, to: r2}]\n" + WAIT
    assert load_scenario(write(text, "")).plan.scheme == "pr"
    with pytest.raises(SidestepError, match="already planned"):
        load_scenario(write(text + "scheme: rrl", ""))


def test_an_events_expectation_overrules_only_what_it_names(write):
    scenario = load_scenario(
        write("expect: {lost: 5, outage_ms: 7}\nevents: [{wait_ms: 1, expect: {lost: 9}}]")
    )
    merged = list(steps(scenario, agents=True))[-1].expectation(scenario.file.flows[0])
    assert (merged.lost, merged.outage_ms, merged.duplicated) == (9, 7, 0)


def test_a_dead_router_cuts_off_only_its_own_host(write):
    plan = load_scenario(write(WAIT)).plan
    prediction = Prediction(plan, Layout("lab", plan.topology), Failures(routers={"B"}))
    assert [prediction.connected("A", other) for other in "BCD"] == [False, True, True]
    assert prediction.trace("A", "C").path == ["A", "D", "C"]
