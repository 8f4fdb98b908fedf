"""A live feed of link events and sampled packets."""

import socket
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any

from sidestep.carrier import LABEL_BASE
from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.router.bpf.definitions import reasons
from sidestep.router.commands.crossing import TUNNEL_PORT
from sidestep.router.commands.pcap import FrameWriter
from sidestep.router.commands.report import Report
from sidestep.router.local.devices import FROM_AGENT, WRAP
from sidestep.router.runtime.control import NoAgentError, ask, in_agents_namespace
from sidestep.router.runtime.home import Follower, Home, current_namespace

_POLL_SECONDS = 0.2
_SAMPLES_PER_POLL = 2
_MOST_READ = 256
_ETH_P_ALL, _ETH_P_IPV6 = 3, b"\x86\xdd"
_Polls = Generator[list[dict[str, Any]], None, None]
_ETH_P_MPLS, _ETH_P_VLAN, _ETH_P_TAGGED = b"\x88\x47", b"\x81\x00", b"\x88\xb6"


def describe_frame(frame: bytes, plan: Plan | None) -> dict[str, str | None]:
    """The addresses and the mark of a frame, as far as its first bytes tell."""
    if frame[12:14] == _ETH_P_VLAN:
        frame = frame[:12] + frame[16:]
    labelled = frame[12:14] == _ETH_P_MPLS or frame[12:15] == _ETH_P_TAGGED + b"\0"
    ip = frame[18 if labelled else 14 :]
    version = ip[0] >> 4 if ip else 0
    if version == 4 and len(ip) >= 20:
        family, source, destination, dscp = socket.AF_INET, ip[12:16], ip[16:20], ip[1] >> 2
    elif version == 6 and len(ip) >= 40:
        family, source, destination, dscp = (
            socket.AF_INET6,
            ip[8:24],
            ip[24:40],
            int.from_bytes(ip[:2]) >> 6 & 63,
        )
    else:
        return {"source": None, "destination": None, "mark": None}
    mark = (int.from_bytes(frame[14:18]) >> 12) - LABEL_BASE if labelled else 0
    if plan and dscp in plan.carrier.code_points:
        mark = plan.carrier.code_points.index(dscp) % len(plan.marks) + 1
    return {
        "source": socket.inet_ntop(family, source),
        "destination": socket.inet_ntop(family, destination),
        "mark": plan.mark_name(mark) if plan and 0 < mark <= len(plan.marks) else None,
    }


def _set_budget(report: Report, samples: int) -> None:
    for number, reason in enumerate(reasons()):
        if reason.sampled:
            report.dataplane.maps["sample_budget"][number] = samples


def _samples(report: Report, frames: FrameWriter | None) -> Iterator[dict[str, Any]]:
    maps = report.dataplane.maps
    names = {
        entry.ifindex: name
        for name, entry in zip(report.manifest.interfaces, maps["interfaces"], strict=True)
    }
    for sample in maps["samples"].drain():
        reason = reasons()[sample.reason]
        frame = bytes(sample.frame)[: sample.length]
        facts = describe_frame(frame, report.plan)
        interface = names.get(sample.ifindex, f"ifindex {sample.ifindex}")
        text = f"{reason.name}: {facts['source'] or '?'} > {facts['destination'] or '?'}, in on {interface}"
        text += f", marked {facts['mark']}" if facts["mark"] else f" ({reason.meaning})"
        if frames:
            frames.add(time.time_ns(), interface, frame, sample.length, text)
        yield {
            "time": time.time(),
            "event": "packet",
            "text": text,
            "reason": reason.name,
            "interface": interface,
        } | facts


def _watch_plan(home: Home, frames: FrameWriter | None) -> _Polls:
    """The samples of each poll, for as long as the same program runs."""
    with closing(Report(home)) as report:
        list(report.dataplane.maps["samples"].drain())
        if frames:
            for interface in report.manifest.interfaces:
                frames.declare(interface)
        try:
            while home.is_loaded and not home.follows and report.is_current():
                _set_budget(report, _SAMPLES_PER_POLL)
                time.sleep(_POLL_SECONDS)
                yield list(_samples(report, frames))
        finally:
            _set_budget(report, 0)


def _is_users(frame: bytes) -> bool:
    """Not the agent's own, nor one that another router has wrapped, whose addresses are routers'."""
    protocol, udp = (frame[20:21], frame[54:]) if frame[12:14] == _ETH_P_IPV6 else (frame[23:24], frame[34:])
    is_wrapped = protocol == bytes([socket.IPPROTO_UDP]) and udp[2:4] == TUNNEL_PORT
    return not (is_wrapped or frame.startswith(FROM_AGENT))


def _diverted_frames(home: Home) -> list[bytes]:
    """A few of one poll. The device is there only while the agent runs."""
    caught: list[bytes] = []
    with (
        in_agents_namespace(home),
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK) as tap,
    ):
        with suppress(OSError, SidestepError):
            if Follower.load(home.folder).namespace == current_namespace():
                tap.bind((WRAP, _ETH_P_ALL))
        time.sleep(_POLL_SECONDS)
        with suppress(OSError):
            for _ in range(_MOST_READ):
                caught.append(tap.recv(1 << 16))
    return list(filter(_is_users, caught))[:_SAMPLES_PER_POLL]


def _watch_follower(home: Home, frames: FrameWriter | None) -> _Polls:
    if frames:
        frames.declare(WRAP)
    while home.follows:
        samples = []
        for frame in _diverted_frames(home):
            facts = describe_frame(frame, None)
            text = f"repaired: {facts['source'] or '?'} > {facts['destination'] or '?'}"
            if frames:
                frames.add(time.time_ns(), WRAP, frame, len(frame), text)
            event = {"time": time.time(), "event": "packet", "text": text}
            samples.append(event | {"reason": "repaired", "interface": WRAP} | facts)
        yield samples


def follow(
    home: Home, seconds: float | None = None, frames: FrameWriter | None = None
) -> Iterator[dict[str, Any]]:
    """Carries on through reloads and restarts. Sampling stops by itself if this process dies.

    The samples are also written to `frames`.
    """
    started, agent, last = time.time(), None, 0

    def wanted() -> bool:
        return seconds is None or time.time() < started + seconds

    while home.is_loaded:
        with closing((_watch_follower if home.follows else _watch_plan)(home, frames)) as polls:
            for samples in polls:
                if frames:
                    frames.flush()
                with suppress(NoAgentError):
                    answer = ask(home, "events", after=last)
                    if answer["pid"] != agent:
                        agent, answer = answer["pid"], ask(home, "events", after=0)
                        last = 0
                    for event in answer["events"]:
                        last = event.pop("number")
                        if event["time"] >= started:
                            yield event
                yield from samples
                if not wanted():
                    return
