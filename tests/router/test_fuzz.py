"""Mutated packets through the program in the kernel."""

import random
import struct
from collections import Counter

import pytest
from scapy.utils import checksum

from sidestep.router.bpf.definitions import reasons
from tests.router.packets import arriving, label, udp
from tests.router.test_packets import AT_A, AT_B, SHAPES, SMALL_MTU, TO_A, TO_C, triangle

pytestmark = pytest.mark.kernel
PACKETS_PER_CARRIER = 50_000


def seeds(device):
    packets = [build(dscp=dscp) for build in SHAPES.values() for dscp in (0, 3, 7, 46)]
    packets += [udp(address, size) for address in (*AT_A.values(), *AT_B.values()) for size in (18, 1450)]
    packets.append(udp(AT_A[4], 1450, flags="DF"))
    return [bytes(arriving(device) / packet) for plain in packets for packet in (plain, label(1) / plain)]


def ip_offset(frame):
    return 18 if frame[12:14] == b"\x88\x47" else 14


def mutate(frame, rng):
    frame, start = bytearray(frame), ip_offset(frame)
    for _ in range(rng.randrange(4)):
        place = rng.randrange(12, min(len(frame), 64))
        frame[place] = rng.choice([rng.randrange(256), frame[place] ^ 1 << rng.randrange(8), 0, 255])
    if frame[start] >> 4 == 4 and rng.random() < 0.7:  # or few would get past the checksum
        frame[start + 10 : start + 12] = bytes(2)
        struct.pack_into(
            "!H", frame, start + 10, checksum(bytes(frame[start : start + 4 * (frame[start] & 15)]))
        )
    return bytes(frame[: rng.randrange(14, len(frame))] if rng.random() < 0.15 else frame)


def check_forwarded(frame, plan):
    """Asserts that the header is sound, and returns whether the frame carries a mark."""
    ip = frame[ip_offset(frame) :]
    if ip[0] >> 4 == 4:
        assert checksum(ip[: 4 * (ip[0] & 15)]) == 0
        length, dscp = int.from_bytes(ip[2:4]), ip[1] >> 2
    else:
        assert ip[0] >> 4 == 6
        length, dscp = 40 + int.from_bytes(ip[4:6]), int.from_bytes(ip[:2]) >> 6 & 63
    assert 20 <= length <= len(ip)
    return ip_offset(frame) == 18 or dscp in plan.carrier.code_points


@pytest.mark.parametrize("carrier", ["dscp", "mpls"])
def test_mutated_packets(rig, carrier):
    rng, plan, verdicts = random.Random(carrier), triangle(carrier), Counter()
    frames = {device: seeds(device) for device in ("edge", "stack_in", TO_A, TO_C)}
    for address in AT_B.values():
        rig.add_host(address)
    with rig.router(plan, "B", {0: SMALL_MTU}) as router:
        for _ in range(PACKETS_PER_CARRIER):
            device, dead = rng.choice(list(frames)), rng.choice([(), (), (), (0,), (1,), (0, 1)])
            router.set_dead_ports(dead)
            sent = mutate(rng.choice(frames[device]), rng)
            verdict, out = router.run(device, sent)
            verdicts[verdict] += 1
            if verdict in ("redirect", "tx") and sent[12:14] != b"\x88\xb5":
                has_mark = check_forwarded(out, plan)
                assert not has_mark or dead or device.startswith("core"), f"forged: {sent.hex()}"
        counted = router.counters()

    by_verdict = Counter()
    for reason in reasons():
        by_verdict[reason.verdict] += counted.get(reason.name, 0)
    assert "aborted" not in verdicts
    assert by_verdict == verdicts
    reached = {"forwarded", "repaired", "delivered", "truncated", "bad_header", "bad_checksum", "too_big"}
    assert reached <= counted.keys()
