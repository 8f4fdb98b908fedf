"""Captures, as tshark reads them.

A --- B
 \\   /
   C
"""

import ctypes
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sidestep import SidestepError
from sidestep_lab import up
from sidestep_lab.lab import Lab
from sidestep_lab.layout import LARGEST_MTU
from sidestep_lab.processes import stopped_process
from tests.api.tools import TRIANGLE, need
from tests.lab.tools import network, run

pytestmark = [pytest.mark.kernel, pytest.mark.lab(TRIANGLE, carrier="mpls", probe_multiplier=10)]


def dissected(file, *fields, only="frame"):
    need("tshark")
    shown = run("tshark", "-nr", file, "-Y", only, "-T", "fields", *(f"-e{field}" for field in fields)).stdout
    return [line.split("\t") for line in shown.splitlines()]


def taps(lab):
    with Lab(lab.name).wires._map("taps") as table:
        found = []
        for end in Lab(lab.name).layout.ends:
            try:
                found.append(table[end.wire_ifindex])
            except FileNotFoundError:
                continue
        return found


def capturing(lab, *arguments):
    command = [sys.executable, "-m", "sidestep_lab", "capture", *map(str, arguments), "--name", lab.name]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.stderr.readline().startswith(b"capturing")
    return process


def test_every_frame_with_its_label_and_no_probe(lab, tmp_path):
    lab.fail("A", "B")
    with (
        lab.capture("C", "A", tmp_path / "near.pcapng") as near,
        lab.capture("C", "B", tmp_path / "far.pcap", probes=True),
        lab.flow("A", "B", size=1472) as flow,
    ):
        assert len(taps(lab)) == 4
    assert taps(lab) == []
    rows = dissected(
        tmp_path / "near.pcapng", "frame.protocols", "frame.interface_name", "frame.comment", "frame.cap_len"
    )
    assert (len(rows), near.missed) == (near.frames, 0)
    mark = lab.plan.trace("A", "B", [("A", "B")]).marks[0]
    full = [row[1:] for row in rows if row[0].startswith("eth:ethertype:mpls:ip:udp") and row[3] == "1518"]
    assert full == [["A > C", f"marked {mark}", "1518"]] * flow.sent
    assert not any(row[0] == "eth:ethertype:data" for row in rows)
    assert (tmp_path / "far.pcap").read_bytes()[:4] == (0xA1B2C3D4).to_bytes(4, sys.byteorder)
    assert ["0x88b5", "eth:ethertype:data"] in dissected(tmp_path / "far.pcap", "eth.type", "frame.protocols")


def test_a_jumbo_frame_is_taken_whole(tmp_path):
    """Its checksum shows that the bytes beyond the first page are right."""
    need("tshark")
    with up(network("AB"), mtu=LARGEST_MTU) as lab, lab.capture("A", "B", file := tmp_path / "jumbo.pcap"):
        lab.run("A", "ping", "-4c1", "-Mdo", f"-s{LARGEST_MTU - 28}", "B", host=True)
    rows = dissected(file, "frame.cap_len", "icmp.checksum.status", only="icmp")
    assert rows == [[str(LARGEST_MTU + 14), "1"]] * 2


def test_the_command_feeds_a_pipe_until_its_reader_leaves(lab):
    need("tshark")
    with capturing(lab, "A", "B", "-w", "-") as capture:
        reading = ["tshark", "-nli", "-", "-c2", "-Tfields", "-eframe.interface_name", "-eicmp.type"]
        with subprocess.Popen(reading, stdin=capture.stdout, stdout=subprocess.PIPE, text=True) as tshark:
            capture.stdout.close()
            lab.run("A", "ping", "-4c1", "B", host=True)
            assert tshark.communicate(timeout=60)[0] == "A > B\t8\nB > A\t0\n"
        assert capture.wait(30) == 0
    assert taps(lab) == []


def test_one_capture_a_link_and_a_refusal_spoils_no_file(lab, tmp_path):
    (precious := tmp_path / "earlier.pcap").write_text("kept")
    with capturing(lab, "A", "B", "-w", tmp_path / "first") as first:
        with pytest.raises(SidestepError, match="already"), lab.capture("B", "A", precious):
            pass
        first.terminate()
        assert first.wait(30) == 0
        assert first.stderr.read().startswith(b"captured")
    with pytest.raises(SidestepError, match="'Z'"):
        lab.capture("A", "Z", precious)
    assert precious.read_text() == "kept"
    for file, message in ((tmp_path / "no/file", "No such file"), ("/dev/full", "No space")):
        with pytest.raises(SidestepError, match=message), lab.capture("A", "B", file):
            pass
    assert taps(lab) == []


def test_frames_that_come_too_fast_are_counted(lab, tmp_path):
    with capturing(lab, "A", "B", "-w", tmp_path / "flood.pcap") as capture:
        with stopped_process(capture.pid):
            lab.run("A", "ping", "-4fc3000", "B", host=True)
        capture.send_signal(signal.SIGINT)
        written, missed = (
            int(word.replace(",", "")) for word in re.findall(r"[\d,]{2,}", capture.stderr.read().decode())
        )
    assert missed > 0
    assert written + missed >= 6000


def test_ctrl_c_ends_a_capture_whichever_thread_gets_it(lab, tmp_path):
    with capturing(lab, "A", "B", "-w", tmp_path / "idle.pcap") as capture:
        lab.run("A", "true")  # time for the main thread to start waiting
        recorder = max(int(task.name) for task in Path(f"/proc/{capture.pid}/task").iterdir())
        assert recorder != capture.pid
        assert ctypes.CDLL(None).tgkill(capture.pid, recorder, signal.SIGINT) == 0
        assert capture.wait(30) == 0


def test_the_monitor_writes_its_samples(lab, tmp_path):
    lab.fail("A", "B")
    with lab.flow("A", "B", size=500):
        printed = lab.run("A", "sidestep", "monitor", "--seconds=1", "-w", tmp_path / "samples").stdout
    rows = dissected(tmp_path / "samples", "frame.len", "ip.dst", "mpls.bottom", "frame.comment")
    assert [row[3] for row in rows] == [
        line.split(" ", 1)[1] for line in printed.splitlines() if "repaired" in line
    ]
    assert ["546", lab.address("B"), "1"] in [row[:3] for row in rows]
