"""The trie, walked by the kernel, against a plain search for the longest prefix."""

import random
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import pytest

from sidestep import Link, Router, Topology, make_plan
from tests.router.packets import arriving, udp
from tests.router.rig import MOST_PORTS, far_mac

pytestmark = pytest.mark.kernel
FAMILIES = {4: (IPv4Address, 32, 0x20), 6: (IPv6Address, 128, 0x20)}


def random_prefixes(rng, version, count):
    """Each is grown from an earlier one, so that they nest and share long runs of bits."""
    kind, width, first_byte = FAMILIES[version]
    addresses, prefixes = [first_byte << width - 8], set()
    while len(prefixes) < count:
        addresses.append(rng.choice(addresses) ^ rng.getrandbits(rng.randrange(1, width - 4)))
        prefixes.add(ip_network((kind(addresses[-1]), rng.randrange(4, width + 1)), strict=False))
    return sorted(prefixes)


def edges_of(prefix, rng):
    first, last = int(prefix[0]), int(prefix[-1])
    near = (
        first - 1,
        first,
        rng.randint(first, last),
        last,
        last + 1,
        first ^ 1 << rng.randrange(prefix.max_prefixlen - 4),
    )
    return map(type(prefix[0]), near)


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize(("count", "default"), [(1, False), (12, True), (1500, False)])
def test_longest_prefix_wins(rig, monkeypatch, count, default, direct):
    if direct:
        monkeypatch.setattr("sidestep.router.bpf.prefixes.DIRECT_FROM", 0)
    rng = random.Random(count)
    prefixes = [prefix for version in FAMILIES for prefix in random_prefixes(rng, version, count)]
    owners = {
        p: rng.randrange(MOST_PORTS) for p in (*prefixes, *map(ip_network, ["0.0.0.0/0", "::/0"] * default))
    }
    leaves = [Router(f"r{n}", tuple(str(p) for p in owners if owners[p] == n)) for n in range(MOST_PORTS)]
    plan = make_plan(Topology("star", (*leaves, Router("hub")), tuple(Link("hub", r.name) for r in leaves)))
    lengths = sorted({prefix.prefixlen for prefix in owners}, reverse=True)
    by_bits = {
        (p.version, p.prefixlen, int(p[0]) >> p.max_prefixlen - p.prefixlen): n for p, n in owners.items()
    }

    def expected(address):
        keys = (
            (address.version, n, int(address) >> address.max_prefixlen - n)
            for n in lengths
            if n <= address.max_prefixlen
        )
        owner = next((by_bits[key] for key in keys if key in by_bits), None)
        return None if owner is None else far_mac(f"core{plan.ports[MOST_PORTS][owner]}")

    with rig.router(plan, "hub") as router:
        probes = [
            a for prefix in rng.sample(prefixes, min(len(prefixes), 600)) for a in edges_of(prefix, rng)
        ]
        for address in (*probes, ip_address("99.0.0.1"), ip_address("9900::1")):
            verdict, out = router.run("edge", arriving("edge") / udp(str(address)))
            assert (out[:6].hex(":") if verdict == "redirect" else None) == expected(address), address
        if direct:  # it is what answered: now it sends 99.0.0.0/24 where the trie does not
            table, other = (
                router.maps["ipv4_direct"],
                (owners.get(ip_network("0.0.0.0/0"), 0) + 1) % MOST_PORTS,
            )
            table[99 << 8] = table.value((other,))
            _, out = router.run("edge", arriving("edge") / udp("99.0.0.1"))
            assert out[:6].hex(":") == far_mac(f"core{plan.ports[MOST_PORTS][other]}")
