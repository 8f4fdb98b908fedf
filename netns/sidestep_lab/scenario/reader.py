"""Reading a scenario, and checking every name in it against its network before any lab is built."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sidestep import Plan, SidestepError, Topology, load_plan, load_topology, make_plan
from sidestep.errors import suggestion
from sidestep.formats.native import read_native
from sidestep.formats.yamlfile import Mapping, YamlDocument, read_yaml
from sidestep.plan import link_named, uplink_named
from sidestep.planfile import is_plan_file
from sidestep.router.runtime.settings import Timers
from sidestep.schemes import scheme_named
from sidestep.topology.budget import Budget
from sidestep_lab.layout import Layout
from sidestep_lab.replanning import next_layout, with_addresses
from sidestep_lab.scenario.model import VERSION, Event, Expectation, NewPlan, Planning, ScenarioFile, Target

MOST_PACKETS_A_SECOND = 20_000
"""Senders run at real-time priority, and more would starve the routers."""

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Scenario:
    name: str
    plan: Plan
    timers: Timers
    file: ScenarioFile
    reloads: dict[int, Plan]
    """By the number of their event."""


def groups_of(plan: Plan, file: ScenarioFile) -> dict[str, Sequence[tuple[str, str]]]:
    """The network's, unless the scenario has one of the same name."""
    return {**{group.name: group.links for group in plan.topology.groups}, **file.groups}


class _Reader:
    def __init__(self, document: YamlDocument, agents: bool) -> None:
        self._document, self._agents = document, agents
        self._check_version()
        self.file = document.validate(ScenarioFile)
        self.plan = self._plan(self.file, (), None)
        """The one in force at the event being checked."""
        self.reloads: dict[int, Plan] = {}
        self._layout = Layout("", self.plan.topology)
        self.groups = groups_of(self.plan, self.file)
        self._killed: set[str] = set()

    @contextmanager
    def _at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except SidestepError as error:
            raise self._document.fault(place, str(error)) from None

    def _check_version(self) -> None:
        """Before the keys, since those of a later version would all look misspelt."""
        root = self._document.root
        if not isinstance(root, Mapping):
            return
        if "links" in root and "events" not in root:
            raise self._document.fault((), "this is a topology; name it as the `network` of a scenario")
        if isinstance(version := root.get("version"), str) and version not in (f"{VERSION}", f"{VERSION}.0"):
            cause = f"the file has format version {version} and this Sidestep reads version {VERSION}"
            raise self._document.fault(["version"], f"{cause}; correct it, or upgrade Sidestep")

    def _stored_plan(self, path: Path, file: Planning) -> Plan:
        plan = load_plan(path)
        scheme, carrier = file.scheme, file.carrier
        replans = file.protect or file.ecmp or file.repair_classes
        if replans or scheme not in (None, plan.scheme) or carrier not in (None, "auto", plan.carrier.name):
            raise SidestepError(
                f"{path} is already planned, for {plan.scheme} over {plan.carrier.name}; "
                "remove `scheme`, `carrier` and the like, or name its topology"
            )
        return plan

    def _plan(self, file: Planning, place: Place, earlier: Topology | None) -> Plan:
        network: object = file.network
        with self._at(*place, "scheme"):
            if file.scheme:
                scheme_named(file.scheme)
        for index, budget in enumerate(file.protect):
            with self._at(*place, "protect", index):
                Budget.parse(budget)
        if isinstance(network, Mapping):
            topology = read_native(YamlDocument(self._document.file, network))
        else:
            with self._at(*place, "network"):
                if not isinstance(network, str) or not network:
                    raise SidestepError("'network' must be a name, a path, or a topology with `links`")
                beside = self._document.file.path.parent / network
                if os.path.lexists(beside) and is_plan_file(beside):
                    return self._stored_plan(beside, file)
                is_name = ":" in network or not (Path(network).suffix or "/" in network)
                topology = load_topology(network if is_name and not os.path.lexists(beside) else beside)
        with self._at(*place, "network"):
            plan = make_plan(
                topology,
                file.scheme or None,
                file.carrier or "auto",
                protect=file.protect,
                ecmp=file.ecmp,
                repaired_classes=file.repair_classes,
            )
        return with_addresses(plan, earlier)

    def _check_router(self, name: str, place: Place) -> None:
        with self._at(*place):
            self.plan.topology.number(name)

    def _check_links(self, links: list[tuple[str, str]], place: Place) -> None:
        for index, link in enumerate(links):
            with self._at(*place, index):
                link_named(self.plan, *link)
                if set(link) in map(set, links[:index]):
                    raise SidestepError(f"the link {link[0]} - {link[1]} is listed twice")

    def _check_flows(self) -> None:
        flows = self.file.flows
        for index, flow in enumerate(flows):
            routers = {"from": flow.source} | (
                {} if flow.destination in self._layout.outside else {"to": flow.destination}
            )
            for key, router in routers.items():
                self._check_router(router, ("flows", index, key))
            with self._at("flows", index):
                if flow.source == flow.destination:
                    raise SidestepError("a flow must go from one router to another")
                if flow.title in (earlier.title for earlier in flows[:index]):
                    raise SidestepError(f"two flows are called {flow.title!r}; give one another `name`")
                if "to" not in routers and not self._layout.hosts_at(flow.destination, flow.family)[0]:
                    raise SidestepError(
                        f"{flow.destination} is not IPv{flow.family}; give the flow its `family`"
                    )
                if "to" not in routers and not self._agents:
                    raise SidestepError("only Sidestep routes shared prefixes in a lab; leave out --routing")
                for router in routers.values():
                    if flow.family not in self._layout.sites[router].lans:
                        raise SidestepError(f"{router!r} has no IPv{flow.family} prefix with room for a host")
        if (total := sum(flow.rate for flow in flows)) > MOST_PACKETS_A_SECOND:
            cause = f"the flows send {total:,.0f} packets a second; the limit is {MOST_PACKETS_A_SECOND:,}"
            raise self._document.fault(["flows"], cause)

    def _check_expectations(self, expectations: list[Expectation], place: Place) -> None:
        titles = [flow.title for flow in self.file.flows]
        for index, expectation in enumerate(expectations):
            if (flow := expectation.flow) is not None and flow not in titles:
                cause = f"no flow {flow!r}{suggestion(flow, titles)}; the flows are: {', '.join(titles)}"
                raise self._document.fault((*place, index, "flow"), cause)
            for router in expectation.path or ():
                self._check_router(router, (*place, index, "path"))

    def _check_target(self, target: Target, place: Place) -> None:
        if target.router is not None:
            self._check_router(target.router, (*place, "router"))
        if target.group is not None and target.group not in self.groups:
            cause = f"no group {target.group!r}{suggestion(target.group, self.groups)}"
            raise self._document.fault((*place, "group"), f"{cause}; list its links under `groups`")
        for link in self.groups.get(target.group or "", ()):
            with self._at(*place, "group"):
                link_named(self.plan, *link)
        if target.uplink is not None:
            with self._at(*place, "uplink"):
                uplink_named(self.plan, target.uplink)
        if target.link:
            self._check_links([target.link], (*place, "link"))
            a, b = target.link
            members = sum(end.neighbour == b for end in self._layout.ends_of(a))
            if (target.member or 1) > members:
                cause = f"{a!r} and {b!r} have no member {target.member}; the last is {members}"
                raise self._document.fault((*place, "member"), cause)

    def _check_agent(self, router: str, place: Place, killing: bool) -> None:
        self._check_router(router, place)
        with self._at(*place):
            if not self._agents:
                raise SidestepError("only Sidestep has agents; remove this event, or leave out --routing")
            if (router in self._killed) == killing:
                raise SidestepError(f"the agent of {router!r} is already {'dead' if killing else 'running'}")
        self._killed ^= {router}

    def _take_reload(self, reload: NewPlan, number: int) -> None:
        place = ("events", number, "reload")
        plan = self._plan(reload, place, self.plan.topology)
        with self._at(*place):
            if not self._agents:
                raise SidestepError("only Sidestep has plans; remove this event, or leave out --routing")
            if self._killed:
                raise SidestepError(f"a reload needs every agent; start that of {min(self._killed)!r} first")
            layout = next_layout(self._layout, plan)
            for flow in self.file.flows:
                for end in {flow.source, flow.destination} - {*layout.sites, *layout.outside}:
                    raise SidestepError(f"the flow {flow.title!r} needs {end!r}, which this network lacks")
        self.plan, self._layout, self.groups = plan, layout, groups_of(plan, self.file)
        self.reloads[number] = plan

    def _check_event(self, event: Event, place: Place) -> None:
        self._check_expectations(event.expect, (*place, "expect"))
        for key, target in (("fail", event.fail), ("restore", event.restore)):
            if isinstance(target, Target):
                self._check_target(target, (*place, key))
        for key, router in (("kill_agent", event.kill_agent), ("start_agent", event.start_agent)):
            if router is not None:
                self._check_agent(router, (*place, key), killing=key == "kill_agent")
        if event.flap:
            self._check_links(event.flap.links, (*place, "flap", "links"))
        if (event.chaos or event.each_link) and not self.plan.topology.links:
            raise self._document.fault(place, "the network has no link to fail")
        if event.chaos and self._killed:
            cause = f"chaos begins with every agent running; start that of {min(self._killed)!r} first"
            raise self._document.fault(place, cause)

    def check(self) -> None:
        self._check_flows()
        self._check_expectations(self.file.expect, ("expect",))
        for name, links in self.file.groups.items():
            self._check_links(links, ("groups", name))
        for index, event in enumerate(self.file.events):
            if event.reload:
                self._take_reload(event.reload, index)
            self._check_event(event, ("events", index))


def load_scenario(path: Path, *, agents: bool = True) -> Scenario:
    """`agents` says whether the routing that will run it has any."""
    reader = _Reader(read_yaml(path), agents)
    first_plan = reader.plan
    reader.check()
    given = reader.file.timers
    longest_hold = max(given.hold_down, given.hold_down_max)
    timers = Timers(given.probe_interval, given.probe_multiplier, given.hold_down, longest_hold)
    return Scenario(reader.file.name or path.stem, first_plan, timers, reader.file, reader.reloads)
