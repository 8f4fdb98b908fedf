"""Reads what bpf/ defines, so that no list or number stands twice."""

import re
from functools import cache
from typing import NamedTuple

from sidestep.files import shipped


class Reason(NamedTuple):
    name: str
    verdict: str
    sampled: bool
    meaning: str


@cache
def reasons() -> list[Reason]:
    text = (shipped("bpf") / "counters.h").read_text()
    rows = re.findall(r'X\((\w+), +XDP_(\w+), +([01]), "(.+)"\)', text)
    return [
        Reason(name, verdict.lower(), sampled == "1", meaning) for name, verdict, sampled, meaning in rows
    ]


def constant(header: str, name: str) -> int:
    (value,) = re.findall(rf"^#define {name} +(\d+)\b", (shipped("bpf") / header).read_text(), re.MULTILINE)
    return int(value)
