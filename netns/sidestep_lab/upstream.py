"""The prefixes that a lab's upstream announces. The host behind each border answers for all of them."""

import json
import random
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from sidestep import SidestepError
from sidestep.files import write_atomically
from sidestep_lab import prefixes
from sidestep_lab.folder import LabFolder

UPSTREAM = "upstream"
"""As the destination of a path or a flow."""
_MOST_ADDRESSES = 100_000


def free_blocks(family: int, in_use: Iterable[str]) -> tuple[str, ...]:
    """Those of a synthetic table that hold none of the lab's own addresses."""
    taken = [network for network in map(ip_network, in_use) if network.prefixlen]
    blocks = tuple(b for b in prefixes.BLOCKS[family] if not any(map(ip_network(b).overlaps, taken)))
    if 2 * len(blocks) < len(prefixes.BLOCKS[family]):
        raise SidestepError(f"the network's own IPv{family} prefixes leave too little room for an upstream's")
    return blocks


class Upstream:
    def __init__(self, lab: LabFolder) -> None:
        self.folder = lab.folder / "upstream"
        self._summary = self.folder / "summary.json"

    def prefix_file(self, family: int) -> Path:
        return self.folder / f"ipv{family}.txt"

    def create(
        self, borders: Sequence[str], counts: Mapping[int, int], blocks: Mapping[int, tuple[str, ...]]
    ) -> None:
        """`counts` and `blocks` are by IP version."""
        self.folder.mkdir()
        summary: dict[str, object] = {"borders": list(borders)}
        for family, count in counts.items():
            table = prefixes.table(family, count, blocks[family])
            lines = (f"{prefixes.as_text(family, prefix)}\n" for prefix in table)
            self.prefix_file(family).write_text("".join(lines))
            first = prefixes.first_host(prefixes.as_text(family, table[0]))
            summary[f"ipv{family}"] = {"prefixes": count, "address": first}
        write_atomically(self._summary, json.dumps(summary))

    def summary(self) -> dict[str, Any] | None:
        """Its `borders`, and under `ipv4` and `ipv6` the number of `prefixes` and one `address`."""
        return json.loads(self._summary.read_text()) if self._summary.exists() else None

    def _require(self, family: int) -> dict[str, Any]:
        summary = self.summary() or {}
        if f"ipv{family}" not in summary:
            flag = "--bgp" if family == 4 else "--bgp6"
            raise SidestepError(f"this lab has no upstream with IPv{family} prefixes; start it with {flag}")
        return summary

    def borders(self, family: int) -> list[str]:
        return list(self._require(family)["borders"])

    def address(self, family: int) -> str:
        return str(self._require(family)[f"ipv{family}"]["address"])

    def addresses(self, family: int) -> list[str]:
        """One in each prefix, or in a sample of a large table, in an order that is not the table's."""
        self._require(family)
        table = self.prefix_file(family).read_text().split()
        sample = random.Random(0).sample(table, min(len(table), _MOST_ADDRESSES))
        return list(map(prefixes.first_host, sample))
