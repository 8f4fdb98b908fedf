"""Finding the firewall rules that a backup route upsets.

netfilter sees a backup's device, the stand-in, as the out-interface in place of the link. So each chain is
worked out twice, once for either device: a test of the out-interface is decided, a rule that fails it is left
out, and the rest is kept as it is. The chain is upset if the two results differ. Thus a set that holds both
devices upsets nothing, nor does a rule that has a twin for the stand-in.

Rules are in the JSON of libnftables-json(5). Those of iptables are put into that form.
"""

import errno
import json
import operator
import os
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from pyroute2.netlink.rtnl import RTM_GETLINK

from sidestep.router.host import netlink
from sidestep.router.host.devices import LINK
from sidestep.router.host.netlink import attributes, number, text

_PATIENCE_SECONDS = 10
_GET_CHAIN, _GET_GENERATION = 10 << 8 | 4, 10 << 8 | 16
_CHAIN_HOOK, _HOOK_NUMBER, _GENERATION_ID = 4, 1, 1
_IFLA_IFNAME, _IFLA_LINKINFO, _IFLA_GROUP, _INFO_KIND = 3, 18, 27, 1
_ARPHRD_ETHER = 1
_NOT_IN_THIS_KERNEL = (errno.EPROTONOSUPPORT, errno.EOPNOTSUPP, errno.EINVAL)
_FAMILIES = {"inet": 1, "ip": 2, "ip6": 10}
_HOOKS = {"forward": 2, "output": 3, "postrouting": 4}
_IPTABLES = {"ip": "iptables", "ip6": "ip6tables"}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MASQUERADE = re.compile(r'{"masquerade":|MASQUERADE')
_WORD = re.compile(r'"(?:\\.|[^"\\])*"|\S+')


class _Interface(NamedTuple):
    """Its fields are the keys of nftables' `meta`."""

    oifname: str
    oif: int = 0
    oifgroup: int = 0
    oiftype: int = _ARPHRD_ETHER
    oifkind: str = ""


class _Rule(NamedTuple):
    statements: list[Any]
    elements_of: Callable[[str], list[Any]] | None = None
    """Fetches a named set or map of the rule's table."""


_Chains = dict[str, list[_Rule | str]]
"""By description. A rule that does not look at the out-interface is only its text."""


class _UnreadableError(Exception):
    """Its text stands in for a chain's description."""


def _run(program: str, *arguments: str, stdin: str = "") -> str:
    if not (path := shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")):
        raise _UnreadableError(f"rules that cannot be read without {program}")
    try:
        done = subprocess.run(
            [path, *arguments],
            input=stdin.encode(),
            capture_output=True,
            timeout=_PATIENCE_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError) as error:
        raise _UnreadableError(f"rules that {program} cannot read") from error
    return os.fsdecode(done.stdout)


def _read_interfaces() -> dict[int, _Interface]:
    found = {}
    for message in netlink.dump(netlink.ROUTE, RTM_GETLINK, bytes(LINK.size)):
        (_, device_type, ifindex, _), link = LINK.unpack_from(message), attributes(message, LINK.size)
        kind = text(attributes(link.get(_IFLA_LINKINFO, b"")).get(_INFO_KIND))
        group = number(link.get(_IFLA_GROUP))
        found[ifindex] = _Interface(text(link[_IFLA_IFNAME]), ifindex, group, device_type, kind)
    return found


def _meta_key(expression: Any) -> str | None:
    """What it asks of the out-interface, if anything."""
    match expression:
        case {"meta": {"key": str(key)}} if key in _Interface._fields:
            return key
        case {"&": [masked, int()]}:
            return _meta_key(masked)
    return None


def _parts(expression: Any) -> list[Any]:
    match expression:
        case {"elem": {"val": value}}:  # with a comment, a counter or a timeout
            return _parts(value)
        case {"concat": list(parts)}:
            return parts
    return [expression]


class _Outcome:
    """What is left of rules once the out-interface is known."""

    def __init__(self, interface: _Interface, ifindexes: Mapping[str, int]) -> None:
        self._interface, self._ifindexes = interface, ifindexes

    def of_chain(self, rules: Sequence[_Rule | str]) -> list[Any]:
        left = (rule if isinstance(rule, str) else self._of_rule(rule) for rule in rules)
        return [rule for rule in left if rule is not None]

    def _of_rule(self, rule: _Rule) -> Any:
        """None if it cannot match."""
        try:
            left = [self._of(statement, rule) for statement in rule.statements]
        except (ValueError, TypeError, KeyError):  # a form that we do not know may tell any two apart
            return self._interface
        if any(statement is False for statement in left):
            return None
        return json.dumps([statement for statement in left if statement is not True])

    def _of(self, node: Any, rule: _Rule) -> Any:
        """True or False for a test that is decided."""
        match node:
            case {"match": {"op": op, "left": key, "right": limit}} if op in _OPERATORS and _meta_key(key):
                return _OPERATORS[op](self._value(key), self._operand(key, limit))
            case {"match": {"op": op, "left": key, "right": values}} if any(map(_meta_key, _parts(key))):
                rest, found = self._look_up(key, [(value, None) for value in self._elements(values, rule)])
                return [op, rest, found] if rest and found else bool(found) != (op == "!=")
            case {"vmap": {"key": key, "data": values}} if any(map(_meta_key, _parts(key))):
                rest, found = self._look_up(key, self._elements(values, rule))
                return [rest, found] if found else False
            case {"map": {"key": key, "data": values}} if any(map(_meta_key, _parts(key))):
                return self._look_up(key, self._elements(values, rule))
            case dict() if _meta_key(node):
                return self._value(node)
            case dict():
                return {name: self._of(child, rule) for name, child in node.items()}
            case list():
                return [self._of(child, rule) for child in node]
        return node

    @staticmethod
    def _elements(values: Any, rule: _Rule) -> list[Any]:
        match values:
            case {"set": list(elements)}:
                return elements
            case str() if values.startswith("@") and rule.elements_of:
                return rule.elements_of(values[1:])
        return [values]

    def _look_up(self, key: Any, entries: Sequence[Any]) -> tuple[list[Any], list[str]]:
        """The rest of the key, and the rest of each entry that fits the out-interface."""
        fields = _parts(key)
        rest, found, otherwise = [field for field in fields if not _meta_key(field)], set(), []
        for element, data in entries:
            if _parts(element) == ["*"]:
                otherwise = [json.dumps([["*"] * len(rest), data])]
                continue
            pairs = list(zip(fields, _parts(element), strict=True))
            if all(self._fits(field, part) for field, part in pairs if _meta_key(field)):
                found.add(json.dumps([[part for field, part in pairs if not _meta_key(field)], data]))
        return rest, sorted(found) + (otherwise if rest or not found else [])

    def _value(self, field: Any) -> Any:
        if "&" in field:
            return self._value(field["&"][0]) & field["&"][1]
        return getattr(self._interface, field["meta"]["key"])

    def _operand(self, field: Any, operand: Any) -> Any:
        """nft prints an ifindex as a name, if a device has it."""
        if isinstance(self._value(field), int):
            return self._ifindexes.get(operand) or int(operand)
        if not isinstance(operand, str):
            raise TypeError(operand)
        return operand

    def _fits(self, field: Any, pattern: Any) -> bool:
        value = self._value(field)
        match pattern:
            case {"range": [low, high]}:
                return bool(self._operand(field, low) <= value <= self._operand(field, high))
            case str() if isinstance(value, str) and pattern.endswith("*"):
                return (
                    value == pattern[:-2] + "*" if pattern[-2:] == "\\*" else value.startswith(pattern[:-1])
                )
        return bool(value == self._operand(field, pattern))


def _iptables_rule(line: str) -> _Rule | str:
    statements: list[Any] = []
    words = iter(_WORD.findall(line))
    for word in words:
        left: Any
        right: Any
        if word == "-o":
            name, left = next(words, ""), {"meta": {"key": "oifname"}}
            right = name[:-1] + {"+": "*", "*": "\\*"}.get(name[-1:], name[-1:])
        elif word == "--dst-group":
            group, _, mask = next(words, "").partition("/")
            left = {"&": [{"meta": {"key": "oifgroup"}}, int(mask or "0xffffffff", 0)]}
            right = int(group, 0) if group[:1].isdigit() else {"default": 0}.get(group, group)
        elif word == "--comment":
            next(words, "")
            del statements[-2:]  # -m comment
            continue
        else:
            statements.append(word)
            continue
        is_negated = statements[-1:] == ["!"]
        statements[len(statements) - is_negated :] = [
            {"match": {"op": "!=" if is_negated else "==", "left": left, "right": right}}
        ]
    return json.dumps(statements) if all(isinstance(each, str) for each in statements) else _Rule(statements)


def _iptables_chains(saved: str, family: str) -> _Chains:
    chains: _Chains = defaultdict(list)
    table = ""
    for line in saved.splitlines():
        if line.startswith("*"):
            table = line[1:]
        elif line.startswith("-A "):
            chain, _, rule = line[3:].partition(" ")
            chains[f"{family} {table} {chain}"].append(_iptables_rule(rule))
    return chains


def _legacy_chains(family: str) -> _Chains:
    try:
        if not Path(f"/proc/thread-self/net/{family}_tables_names").read_text():
            return {}
    except FileNotFoundError:
        return {}
    program = f"{_IPTABLES[family]}-legacy"
    return _iptables_chains(_run(f"{program}-save"), program)


def _nft(*arguments: str, stdin: str = "") -> list[Any]:
    try:
        return list(json.loads(_run("nft", "--json", "--numeric", *arguments, stdin=stdin))["nftables"])
    except (ValueError, KeyError) as error:
        raise _UnreadableError("rules that nft cannot read") from error


def _nft_elements(family: str, table: str, kinds: Mapping[tuple[str, ...], str], name: str) -> list[Any]:
    """The request is JSON, as nft would parse a name on its command line."""
    kind = kinds[family, table, name]
    request = {"nftables": [{"list": {kind: {"family": family, "table": table, "name": name}}}]}
    answer = _nft("--file", "-", stdin=json.dumps(request))
    return [element for each in answer if kind in each for element in each[kind].get("elem", ())]


def _mentions_way_out(node: Any) -> bool:
    return '"key": "oif' in json.dumps(node)


def _nft_rule(rule: Mapping[str, Any], elements_of: Callable[[str], list[Any]]) -> _Rule | str:
    statements = [each for each in rule["expr"] if "counter" not in each]
    if any("xt" in each for each in statements):  # its options are hidden, so it is no other rule's twin
        statements.append(rule["handle"])
    return _Rule(statements, elements_of) if _mentions_way_out(statements) else json.dumps(statements)


def _iptables_can_show(statement: Any) -> bool:
    """It silently leaves out the tests of the out-interface that only nft can write."""
    match statement:
        case {"match": {"left": {"meta": {"key": "oifname"}}, "right": str(name)}}:
            return not name.startswith("@")
    return not _mentions_way_out(statement)


def _has_hooked_chains() -> bool:
    for message in netlink.dump(netlink.NETFILTER, _GET_CHAIN, bytes(4)):
        hook = attributes(attributes(message, 4).get(_CHAIN_HOOK, b"")).get(_HOOK_NUMBER)
        if hook and message[0] in _FAMILIES.values() and int.from_bytes(hook) in _HOOKS.values():
            return True
    return False


def _nft_chains() -> _Chains:
    if not _has_hooked_chains():
        return {}
    listed: dict[str, list[Any]] = defaultdict(list)
    for each in _nft("--terse", "--stateless", "list", "ruleset"):
        for kind, content in each.items():
            if content.get("family") in _FAMILIES:
                listed[kind].append(content)
    kinds: dict[tuple[str, ...], str] = {
        (each["family"], each["table"], each["name"]): kind
        for kind in ("set", "map")
        for each in listed[kind]
    }
    elements = cache(lambda family, table, name: _nft_elements(family, table, kinds, name))
    chains: _Chains = {
        "{family} {table} {name}".format(**chain): []
        for chain in listed["chain"]
        if chain.get("hook") in (None, *_HOOKS)
    }
    of_iptables, native = defaultdict(set), set()
    for rule in listed["rule"]:
        if (description := "{family} {table} {chain}".format(**rule)) in chains:
            chains[description].append(_nft_rule(rule, partial(elements, rule["family"], rule["table"])))
            if any("xt" in each for each in rule["expr"]):
                of_iptables[rule["family"]].add(description)
            if not all(map(_iptables_can_show, rule["expr"])):
                native.add(description)
    for family in of_iptables.keys() & _IPTABLES.keys():
        with suppress(_UnreadableError):  # it shows the options of its extensions, which nft does not
            saved = _iptables_chains(_run(f"{_IPTABLES[family]}-nft-save"), family)
            chains |= {name: saved[name] for name in (of_iptables[family] - native) & saved.keys()}
    return chains


def _generation() -> bytes | None:
    """It changes with each transaction. None in a kernel without nftables."""
    try:
        return attributes(netlink.ask(netlink.NETFILTER, _GET_GENERATION, bytes(4)), 4)[_GENERATION_ID]
    except OSError as error:
        if error.errno in _NOT_IN_THIS_KERNEL:
            return None
        raise


def _upset(chains: _Chains, links: Mapping[str, _Outcome], stand_in: _Outcome) -> Iterator[tuple[str, str]]:
    """A link's name, and a chain."""
    for description, rules in chains.items():
        if not all(isinstance(rule, str) and not _MASQUERADE.search(rule) for rule in rules):
            under_repair = stand_in.of_chain(rules)
            for name, link in links.items():
                # A masquerade takes its address from the out-interface, and ends a flow when that changes.
                if (usual := link.of_chain(rules)) != under_repair or _MASQUERADE.search(str(usual)):
                    yield name, description


class Firewall:
    """That of one network namespace. nftables is read again only once it or a device has changed."""

    def __init__(self) -> None:
        self._read_for: object = None
        self._found: list[tuple[str, str]] = []

    def rules_naming(self, links: Mapping[int, str], stand_in: str) -> dict[str, list[str]]:
        """For each link that has any, by name: the chains that treat it differently from `stand_in`.

        `links` has names by ifindex. This may wait for other programs, so keep it off a thread that repairs.
        """
        present = _read_interfaces()
        ifindexes = {each.oifname: ifindex for ifindex, each in present.items()}
        devices = {name: present.get(ifindex) or _Interface(name, ifindex) for ifindex, name in links.items()}
        backup = present[ifindexes[stand_in]] if stand_in in ifindexes else _Interface(stand_in)
        of_links = {name: _Outcome(device, ifindexes) for name, device in devices.items()}
        of_stand_in = _Outcome(backup, ifindexes)

        def in_nftables() -> list[tuple[str, str]]:
            generation = _generation()  # first, so that a change while we read is read next time
            if generation and (generation, devices, backup) != self._read_for:
                self._found = list(_upset(_nft_chains(), of_links, of_stand_in))
                self._read_for = generation, devices, backup
            return self._found

        def in_legacy(family: str) -> list[tuple[str, str]]:
            return list(_upset(_legacy_chains(family), of_links, of_stand_in))

        found = set()
        for read in (in_nftables, lambda: in_legacy("ip"), lambda: in_legacy("ip6")):
            try:
                found.update(read())
            except _UnreadableError as error:
                found.update((name, str(error)) for name in devices)
        by_link = defaultdict(list)
        for name, description in sorted(found):
            by_link[name].append(description)
        return dict(by_link)
