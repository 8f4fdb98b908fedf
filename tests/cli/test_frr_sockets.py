"""frr:ospf and frr:isis, with stand-ins for the daemons that answer from saved output."""

import json
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from socketserver import BaseRequestHandler, UnixStreamServer
from threading import Thread

import pytest
from typer.testing import CliRunner

from sidestep import SidestepError, load_topology
from sidestep.cli.main import app
from sidestep.formats.frr import vty

SAMPLES = Path(__file__).parents[1] / "formats/samples/frr"
OSPF, ISIS = SAMPLES / "square-8.ospf.txt", SAMPLES / "square-10.isis.txt"
ANSWERS = dict(
    re.findall(r"^\w+# (show .*)\n((?:(?!\w+# ).*\n)*)", OSPF.read_text() + ISIS.read_text(), re.M)
)


@pytest.fixture
def serve(tmp_path):
    """Start daemons. One hangs up where `answer` gives None."""
    servers = []

    def serve(*daemons, answer=ANSWERS.get):
        class Terminal(BaseRequestHandler):
            def handle(self):
                while (command := self.request.recv(1000)) and (
                    text := answer(command[:-1].decode())
                ) is not None:
                    self.request.sendall(text.encode() + bytes(4))

        for daemon in daemons:
            servers.append(UnixStreamServer(str(tmp_path / f"{daemon}.vty"), Terminal))
            Thread(target=servers[-1].serve_forever, args=(0.01,)).start()

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def refusal(source, folder):
    with pytest.raises(SidestepError) as caught:
        load_topology(source, frr_sockets=folder)
    return str(caught.value)


def test_running_and_saved_are_the_same(serve, tmp_path, monkeypatch):
    serve("ospfd", "ospf6d", "isisd")
    monkeypatch.setattr(vty, "SOCKETS", tmp_path)
    assert load_topology("frr:ospf") == load_topology(OSPF)
    assert load_topology("FRR:ISIS") == load_topology(ISIS)


@pytest.mark.parametrize(("daemon", "is_ipv6"), [("ospfd", False), ("ospf6d", True)])
def test_either_version_of_ospf_will_do(serve, tmp_path, daemon, is_ipv6):
    serve(daemon)
    topology = load_topology("frr:ospf", frr_sockets=tmp_path)
    assert len(topology.links) == 5
    assert {":" in prefix for router in topology.routers for prefix in router.prefixes} == {is_ipv6}


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("convert", "reverse_cost: 25"),
        ("plan", "isis: 4 routers"),
        ("trace oslo riga", "delivered: oslo > lund > turku > riga"),
        ("verify --scheme recall --json", '"counterexamples": []'),
        ("evaluate --scheme recall", "recall"),
        ("draw -o net.svg", "wrote net.svg"),
    ],
)
def test_commands_take_the_folder(serve, tmp_path, monkeypatch, command, printed):
    serve("isisd")
    monkeypatch.chdir(tmp_path)
    verb, *words = command.split()
    result = run(verb, "frr:isis", *words, "--frr-sockets", tmp_path)
    assert result.exit_code == 0
    assert printed in result.output


def test_a_counterexample_repeats_the_folder(serve, tmp_path):
    serve("isisd")
    options = "--scheme", "recall", "--frr-sockets", tmp_path, "--ttl", 3, "--json"
    report = json.loads(run("verify", "frr:isis", *options).stdout)
    words = shlex.split(report["counterexamples"][0]["command"])
    assert words[words.index("--frr-sockets") + 1] == str(tmp_path)
    assert "the TTL ended" in run(*words[1:]).stdout


def test_without_frr_one_sentence_and_status_2(tmp_path):
    command = [sys.executable, "-m", "sidestep", "convert", "frr:ospf", "--frr-sockets", tmp_path / "none"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith(f"sidestep: found no FRR, as there is no folder {tmp_path}/none; install")


def test_a_daemon_that_is_not_running(tmp_path):
    with socket.socket(socket.AF_UNIX) as left_behind:
        left_behind.bind(str(tmp_path / "ospfd.vty"))
    assert refusal("frr:ospf", tmp_path).startswith("no ospfd or ospf6d is running")
    assert refusal("frr:isis", tmp_path).startswith("no isisd is running")


def test_a_socket_that_may_not_be_opened(tmp_path, monkeypatch):
    def connect(*_):
        raise PermissionError

    monkeypatch.setattr(socket.socket, "connect", connect)
    assert refusal("frr:isis", tmp_path).endswith("isisd.vty; use sudo, or join the group frrvty")


@pytest.mark.parametrize(
    ("protocol", "text", "cause"),
    [
        ("ospf", "% OSPF is not enabled in vrf default\n", "FRR's OSPF database is empty; configure"),
        ("ospf", "{}\n", "FRR's OSPF database is empty; configure"),
        ("isis", "", "FRR's IS-IS database is empty; configure"),
        ("ospf", "% [OSPF] Unknown command: show\n", "use FRR 8.4 or later"),
        ("isis", None, "it hung up on `show isis database detail`"),
    ],
)
def test_a_daemon_without_a_database(serve, tmp_path, protocol, text, cause):
    serve(f"{protocol}d", answer=lambda command: text)
    assert cause in refusal(f"frr:{protocol}", tmp_path)


def test_misuse(tmp_path):
    assert "(did you mean 'isis'?)" in refusal("frr:is-is", tmp_path)
    assert refusal("abilene", tmp_path).startswith("--frr-sockets is for frr:ospf, frr:isis and")
