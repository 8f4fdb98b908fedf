"""The plan file: versioned JSON, sealed with a digest of its content."""

import hashlib
import json
import re
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from sidestep.carrier import Carrier
from sidestep.errors import SidestepError
from sidestep.files import read_bytes, write_atomically
from sidestep.plan import Plan
from sidestep.schemes import scheme_named
from sidestep.topology.model import Exit, Group, Link, Router, Topology

FORMAT = "sidestep-plan"
VERSION = 2
"""A plan that needs nothing of version 2 is written as version 1, with the id that it always had."""


def _plain(record: Any) -> dict[str, Any]:
    values = ((field, getattr(record, field.name)) for field in fields(record) if field.compare)
    return {field.name: value for field, value in values if not (field.metadata and value == field.default)}


def _version(plan: Plan) -> int:
    is_new = plan.scheme == "recall" or plan.ecmp or plan.carrier.repaired_classes
    return VERSION if is_new or plan.topology.has_new_fields else 1


def _digest(body: Any) -> str:
    text = json.dumps(body, default=_plain, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def plan_id(plan: Plan) -> str:
    """Sixteen hex digits that tell plans apart. Neighbours compare them in their probes."""
    return _digest(plan)


def save_plan(plan: Plan, path: str | PathLike[str]) -> None:
    document = {"format": FORMAT, "version": _version(plan), "id": plan_id(plan), "plan": plan}
    write_atomically(Path(path), json.dumps(document, default=_plain, separators=(",", ":")) + "\n")


def _ends_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            ends = file.read(512)
            file.seek(max(0, path.stat().st_size - 512))  # a tool may have reordered the keys
            ends += file.read()
    except OSError:
        return b""
    return ends.replace(b"\0", b"")  # in UTF-16 too


def is_plan_file(path: Path) -> bool:
    return f'"{FORMAT}"'.encode() in _ends_of(path)


def claimed_id(path: Path) -> str | None:
    """The id that a file gives, at once however large it is. Nothing is checked."""
    found = re.search(rb'"id":\s*"([0-9a-f]{16})"', _ends_of(path))
    return found[1].decode() if found else None


def _tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}


def _router_of(stored: dict[str, Any]) -> Router:
    return Router(**_tuples(stored | {"exits": [Exit(**way) for way in stored.get("exits", ())]}))


def _plan_of(body: dict[str, Any]) -> Plan:
    stored = body["topology"]
    topology = Topology(
        stored["name"],
        tuple(map(_router_of, stored["routers"])),
        tuple(Link(**_tuples(link)) for link in stored["links"]),
        tuple(map(tuple, stored["layers"])),
        groups=tuple(Group(g["name"], tuple(map(tuple, g["links"]))) for g in stored.get("groups", ())),
    )
    typed: dict[str, Any] = {
        "topology": topology,
        "carrier": Carrier(**_tuples(body["carrier"])),
        "one_face_links": list(map(tuple, body["one_face_links"])),
    }
    return Plan(**(body | typed))


def load_plan(path: str | PathLike[str]) -> Plan:
    return parse_plan(read_bytes(Path(path)), path)[0]


def parse_plan(content: bytes, path: str | PathLike[str]) -> tuple[Plan, str]:
    """The plan and its id."""
    cure = "make it with `sidestep plan NETWORK -o PLAN`"
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise SidestepError(f"{path} is not a whole plan file; {cure}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SidestepError(f"{path} is not a plan file; {cure}")
    if document.get("version") not in (1, VERSION):
        raise SidestepError(
            f"{path} has plan format version {document.get('version')!r} and this Sidestep reads versions "
            f"1 and {VERSION}; upgrade Sidestep, or {cure}"
        )
    if _digest(document.get("plan")) != document.get("id"):
        raise SidestepError(f"{path} was damaged or edited after planning; {cure}")
    try:
        plan = _plan_of(document["plan"])
    except (KeyError, TypeError, AttributeError) as error:
        raise SidestepError(f"{path} lacks parts of a plan; {cure}") from error
    scheme_named(plan.scheme)
    return plan, document["id"]
