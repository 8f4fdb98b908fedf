"""The commands that print a database, and reading what they printed, with or without prompts between."""

import json
import re
from dataclasses import replace
from typing import Any

from sidestep.formats.frr import lsps, ospf2, ospf3
from sidestep.formats.frr.isis import read_isis
from sidestep.formats.igp.database import Database, DatabaseError, IncompleteError, id_order, parsing
from sidestep.formats.text import TextFile, without_terminal_codes

COMMANDS = {
    "ospf": (
        *(("ospfd", ospf2.command(kind)) for kind in ospf2.KEYS if kind != "router"),
        ("ospf6d", ospf3.COMMAND),
        ("ospfd", ospf2.command("router")),
    ),
    "isis": tuple(("isisd", command) for command in lsps.COMMANDS),
    "openfabric": tuple(("fabricd", lsps.for_fabricd(command)) for command in lsps.COMMANDS),
}
"""With the daemon that answers each. The last is one that the others need, so a file cut short shows it."""

_OSPF_JSON = (
    rf'\{{\s*"(?:{ospf3.KEY}"|(?:ospfInstance"\s*:\s*\d+\s*,\s*")?routerId"\s*:\s*"[\d.]+"\s*,\s*'
    rf'"(?:{"|".join(ospf2.KEYS.values())})")'
)
_ISIS_JSON = r'\{\s*"areas"\s*:\s*\[\s*\{\s*"area"\s*:\s*\{[^{}]*\}\s*,\s*"levels"'
"""Recognised only to say which commands to run in its place."""
JSON_SIGNATURE = f"{_OSPF_JSON}|{_ISIS_JSON}"
_EVIDENCE = {
    "ospf": re.compile(
        rf"^[ \t]*(?:{_OSPF_JSON}|OSPF Router with ID \([\d.]+\)\s*$|Area Scoped Link State Database \(Area )"
        r"|^[\w.-]+[#>] ?show (?:ip ospf|ipv6 ospf6) database\b",
        re.MULTILINE,
    ),
    "isis": re.compile(
        rf"^[ \t]*(?:{lsps.LEVEL}|Level +System ID +Dynamic Hostname)\s*$"
        rf"|^[\w.-]+[#>] ?show (?:isis|openfabric) database\b|^[ \t]*{_ISIS_JSON}",
        re.MULTILINE,
    ),
}
_JSON_START = re.compile(r"^[ \t]*(?=\{)", re.MULTILINE)


def protocols_in(text: str) -> list[str]:
    text = without_terminal_codes(text)
    return [protocol for protocol, evidence in _EVIDENCE.items() if evidence.search(text)]


def _json_answers(text: str) -> dict[str, Any]:
    """The keys of all answers together."""
    merged: dict[str, Any] = {}
    position = 0
    while start := _JSON_START.search(text, position):
        try:
            answer, position = json.JSONDecoder().raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            raise IncompleteError(f"the JSON is cut short or damaged on line {error.lineno}") from None
        is_database = answer.keys() & {*ospf2.KEYS.values(), ospf3.KEY}
        if is_database and any(merged.setdefault(key, value) != value for key, value in answer.items()):
            raise IncompleteError("the output is from several routers, instances or times")
    return merged


def _read_ospf(text: str) -> Database:
    output = _json_answers(text)
    if not output and "Link State" in text:
        raise IncompleteError("the output is not JSON")
    version_2 = ospf2.read_ospf2(output) if output.keys() & ospf2.KEYS.values() else Database("ospf")
    version_3 = ospf3.read_ospf3(output) if ospf3.KEY in output else Database("ospf")
    if not version_2.routers:
        return version_3
    if version_3.routers:
        version_2.ipv6 = replace(version_3, local=version_3.local or version_2.local)
    elif "Area Scoped Link State Database" in text:
        raise IncompleteError("the output of OSPFv3 is not JSON")
    return version_2


def read_output(protocol: str, text: str) -> Database:
    """The database has no routers if FRR's has none. Raises `IncompleteError` or `DatabaseError`."""
    with parsing():
        database = _read_ospf(text) if protocol == "ospf" else read_isis(text)
        for part in filter(None, (database, database.ipv6)):
            part.protocol = protocol
            part.routers = {
                identity: part.routers[identity] for identity in sorted(part.routers, key=id_order)
            }
    return database


def _cure(protocol: str) -> str:
    *others, last = (f"`{command}`" for _, command in COMMANDS[protocol])
    return f"save in one file all that vtysh prints for {', '.join(others)} and {last}"


def read_saved(file: TextFile) -> Database:
    text = without_terminal_codes(file.text)
    protocols = protocols_in(text)
    if not protocols:
        raise file.fault(0, f"found no database of FRR; {_cure('isis')}, or {_cure('ospf')}")
    if protocols == ["isis"] and "show openfabric " in text:
        protocols = ["openfabric"]
    if len(protocols) > 1:
        raise file.fault(0, "the output is of both OSPF and IS-IS; save each in a file of its own")
    try:
        database = read_output(protocols[0], text)
        if not database.routers and re.search(_ISIS_JSON, text):
            raise IncompleteError(
                "the JSON form of IS-IS's database is not read, as FRR 8.4 leaves links out of it"
            )
        if not database.routers:
            raise IncompleteError("the database is missing or empty")
    except IncompleteError as error:
        raise file.fault(0, f"{error}; {_cure(protocols[0])}") from None
    except DatabaseError as error:
        raise file.fault(0, str(error)) from None
    return database
