"""The scenario format, as pydantic models. Their descriptions become the JSON schema."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    SkipValidation,
    Tag,
    WithJsonSchema,
    model_validator,
)

from sidestep.formats.native import Groups, LinkName, Name, Number, Texts, TopologyFile
from sidestep.formats.numbers import parse_number
from sidestep_lab.lab import LAB_TIMERS
from sidestep_lab.scenario.actions import How

VERSION = 1
MOST_FLOWS = 16
HOUR_MS = 3_600_000


def _number(given: Any) -> Any:
    return parse_number(given) if isinstance(given, str) else given


def _one_or_many(given: Any) -> Any:
    return [given] if isinstance(given, dict) else given


def _between(least: float, most: float) -> tuple[Any, ...]:
    return Field(ge=least, le=most), BeforeValidator(_number)


Count = Annotated[int, *_between(0, 10**9)]
Milliseconds = Annotated[float, *_between(0, HOUR_MS)]
Dscp = Annotated[int, *_between(0, 63)]
_HOW = "carrier: the ends lose carrier. silent: frames vanish. one-way: those from A to B vanish."


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def _only_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of {', '.join(keys)}{found}")


class Flow(_Strict):
    source: Name = Field(alias="from", description="The router whose host sends.")
    destination: Name = Field(alias="to", description="The router whose host receives, or a shared prefix.")
    name: Name | None = Field(default=None, description="'FROM > TO' if absent, with ' (IPv6)' for that.")
    rate: Annotated[float, *_between(1, 20_000)] = Field(default=1000, description="Packets a second.")
    family: Annotated[Literal[4, 6], BeforeValidator(_number)] = Field(default=4, description="IP version.")
    size: Annotated[int, *_between(8, 1452)] = Field(default=18, description="Bytes of UDP payload.")
    dscp: Dscp = Field(default=0, description="The packets' class.")

    @property
    def title(self) -> str:
        return self.name or f"{self.source} > {self.destination}{' (IPv6)' * (self.family == 6)}"


class Expectation(_Strict):
    flow: Name | None = Field(default=None, description="The flow that this is about; every flow if absent.")
    lost: Count | None = Field(default=None, description="At most so many packets.")
    outage_ms: Milliseconds | None = Field(default=None, description="The longest gap, at most.")
    duplicated: Count | None = Field(default=0, description="At most so many packets.")
    reordered: Count | None = Field(default=None, description="At most so many packets.")
    delivered: bool | None = Field(
        default=None, description="Whether packets arrive once settled. If absent: whenever a path exists."
    )
    path: list[Name] | None = Field(default=None, min_length=1, description="Every router, once settled.")
    model: bool = Field(default=True, description="Whether Sidestep's path must be the one that it traces.")


Expectations = Annotated[
    list[Expectation], BeforeValidator(_one_or_many, json_schema_input_type=list[Expectation] | Expectation)
]


class Target(_Strict):
    link: LinkName | None = Field(default=None, description="Every link between these two routers.")
    member: Annotated[int, *_between(1, 10**6)] | None = Field(
        default=None, description="Only this one of several parallel links, counting from 1."
    )
    router: Name | None = Field(default=None, description="A router, with all its links.")
    group: Name | None = Field(
        default=None, description="A shared-risk group of the scenario or its network."
    )
    uplink: Name | None = Field(default=None, description="This router's edges to its shared prefixes.")

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        self._only_one("link", "router", "group", "uplink")
        if self.member and not self.link:
            raise ValueError("member is for a link")
        return self


class Failure(Target):
    how: How = Field(default="carrier", description=_HOW)

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if self.how == "one-way" and self.router is not None:
            raise ValueError("one-way is for a link or a group; a router fails by carrier or silent")
        if self.how != "carrier" and self.uplink is not None:
            raise ValueError("an uplink fails only by carrier")
        return self


class Flap(_Strict):
    links: list[LinkName] = Field(min_length=1, description="Each goes down a little after the one before.")
    times: Annotated[int, *_between(1, 10_000)] = Field(default=5, description="How often each goes down.")
    down_ms: Annotated[float, *_between(1, 60_000)] = Field(default=200, description="Down for so long.")
    up_ms: Annotated[float, *_between(1, 60_000)] = Field(default=200, description="Then up for so long.")
    how: How = Field(default="carrier", description=_HOW)


class Chaos(_Strict):
    seed: Count = Field(default=0, description="The same seed and network give the same steps.")
    steps: Annotated[int, *_between(1, 100_000)] | None = Field(default=None, description="So many steps.")
    seconds: Annotated[float, *_between(1, 86_400)] | None = Field(default=None, description="Or so long.")
    most_failures: Annotated[int, *_between(1, 1000)] = Field(
        default=3, description="Links and routers that may be down at once."
    )
    agents: bool = Field(default=True, description="Whether agents are killed and started too.")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        self._only_one("steps", "seconds")
        return self


class Planning(_Strict):
    network: SkipValidation[str | TopologyFile] = Field(
        description="As for `sidestep-lab up`, a path being relative to this file; or the topology itself."
    )
    scheme: str | None = Field(default=None, description="As --scheme.")
    carrier: Literal["auto", "dscp", "mpls"] | None = Field(default=None, description="As --carrier.")
    protect: Texts = Field(default=[], description="As --protect.")
    ecmp: bool = Field(default=False, description="As --ecmp.")
    repair_classes: list[Dscp] = Field(default=[], description="As --repair-class.")


class NewPlan(Planning):
    together: bool = Field(default=True, description="If false, each router swaps by itself.")


Restoration = Annotated[
    Annotated[Target, Tag("one thing")] | Annotated[Literal["all"], Tag("everything")],
    Discriminator(lambda given: "everything" if isinstance(given, str) else "one thing"),
]
ACTIONS = ("fail", "restore", "flap", "kill_agent", "start_agent", "each_link", "chaos", "reload", "wait_ms")


class Event(_Strict):
    fail: Failure | None = Field(default=None, description="Fail a link, a router or a group.")
    restore: Restoration | None = Field(default=None, description="Restore one of those, or all.")
    flap: Flap | None = Field(default=None, description="Fail and restore links again and again.")
    kill_agent: Name | None = Field(default=None, description="Kill this router's agent.")
    start_agent: Name | None = Field(default=None, description="Start this router's agent again.")
    each_link: How | None = Field(default=None, description="Fail and restore every link in turn, this way.")
    chaos: Chaos | None = Field(default=None, description="Random failures, checked on every pair of hosts.")
    reload: NewPlan | None = Field(default=None, description="Change to another plan.")
    wait_ms: Milliseconds | None = Field(default=None, description="Change nothing for so long.")
    hold_ms: Milliseconds = Field(default=100, description="How long to watch the flows after settling.")
    settle: bool = Field(default=True, description="If false, go on after hold_ms, and check no path.")
    expect: Expectations = Field(default=[], description="These overrule the scenario's.")

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        self._only_one(*ACTIONS)
        if not self.settle and (self.chaos or any(e.path or e.delivered is not None for e in self.expect)):
            raise ValueError("paths are checked only once the routers have settled; remove `settle: false`")
        return self


class TimerEntries(_Strict):
    probe_interval: Annotated[float, *_between(1, 60_000)] = Field(
        default=LAB_TIMERS.probe_interval, description="Milliseconds between probes, or frr-tuned's BFD."
    )
    probe_multiplier: Annotated[int, *_between(1, 255)] = Field(
        default=LAB_TIMERS.probe_multiplier, description="Unanswered probes that take a link down."
    )
    hold_down: Milliseconds = Field(
        default=LAB_TIMERS.hold_down, description="Milliseconds that a link must be well after a failure."
    )
    hold_down_max: Milliseconds = Field(
        default=LAB_TIMERS.hold_down_max, description="The hold-down doubles up to this while a link flaps."
    )


class ScenarioFile(Planning):
    """A scenario for `sidestep-lab run`."""

    version: Annotated[Number, WithJsonSchema({"const": VERSION})] = Field(description="Of this format.")
    name: Name | None = Field(default=None, description="The file's if absent.")
    timers: TimerEntries = Field(default_factory=TimerEntries)
    groups: Groups = Field(default={}, description="Shared-risk groups: links that fail together, by name.")
    flows: list[Flow] = Field(min_length=1, max_length=MOST_FLOWS, description="They run throughout.")
    expect: Expectations = Field(default=[], description="For every event.")
    memory_growth_kib: Count = Field(default=512, description="An agent's memory may grow by so much.")
    events: list[Event] = Field(min_length=1, description="The timeline, in order.")


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **ScenarioFile.model_json_schema()}
