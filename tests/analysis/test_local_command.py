"""`sidestep verify` for local repair, on files and on stand-ins for the daemons."""

import json
import re
import shlex
from pathlib import Path
from socketserver import BaseRequestHandler, UnixStreamServer
from threading import Thread
from urllib.request import ProxyHandler, build_opener

import pytest

from sidestep import SidestepError
from tests.analysis.networks import AWKWARD_NAMES, awkward_ring, sidestep
from tests.formats.test_frr_link_state import answers
from tests.web.browser import serving

SAMPLES = Path(__file__).parents[1] / "formats/samples"


def report(*arguments):
    result = sidestep("verify", *arguments, "--json")
    found = json.loads(result.stdout)
    assert result.exit_code == (1 if found["lost"] else 0)
    return found


@pytest.fixture
def frr(tmp_path):
    """The option that leads to a border router's daemons."""
    known = answers("ospf-10") | answers("isis-10")

    class Terminal(BaseRequestHandler):
        def handle(self):
            while command := self.request.recv(1000):
                self.request.sendall(known.get(command[:-1].decode(), "").encode() + bytes(4))

    servers = [
        UnixStreamServer(str(tmp_path / f"{name}.vty"), Terminal) for name in ("ospfd", "ospf6d", "isisd")
    ]
    for server in servers:
        Thread(target=server.serve_forever, args=(0.01,)).start()
    yield f"--frr-sockets={tmp_path}"
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize(("source", "family"), [("frr:ospf", 4), ("frr:ospf", 6), ("FRR:ISIS", 4)])
def test_a_running_daemon_is_checked_for_local_repair(frr, source, family):
    found = report(source, frr, *["--family=6"] * (family == 6))
    assert (found["scheme"], found["family"], found["lost"], found["without"]) == ("local", family, 0, [])
    assert found["met_failure"] and any("border router" in note for note in found["notes"])
    assert report(source, frr, "--running=")["lost"] > 0


def test_a_router_goes_by_its_hostname_or_its_id(frr):
    by_id = report("frr:isis", frr, "--without=0000.0000.0001")
    (name,) = by_id["without"]
    assert name.startswith("a-long-name") and by_id["lost"]
    assert by_id["coverage"] == report("frr:isis", frr, f"--without={name}")["coverage"]


def test_the_page_shows_a_running_daemons_network(frr):
    def ask(what, **question):
        with build_opener(ProxyHandler({})).open(f"{at}api/{what}", json.dumps(question).encode()) as answer:
            return json.load(answer)

    with serving("sidestep", "web", "frr:isis", frr, "--from=0000.0000.0001") as at:
        network = ask("network")
        assert network["first"]["running"] == report("frr:isis", frr)["running"]
        assert network["first"]["source"] == network["routers"][0]["name"]
        traces = [
            ask("trace", source=link["a"], destination=link["b"], failed={"links": [[link["a"], link["b"]]]})
            for link in network["links"]
        ]
    assert all((trace["outcome"] == "delivered") == trace["connected"] for trace in traces)
    assert any("tunnel" in trace["marks"] for trace in traces)


def test_the_report_has_the_keys_of_a_plans_and_as_many_cases():
    planned, local = (report("abilene", "--links=2", "--scheme", name) for name in ("detour", "local"))
    assert planned.keys() < local.keys() and (local["cases"], local["lost"]) == (planned["cases"], 0)
    assert local["coverage"]["protected_links"] == 14 and local["coverage"]["install_next"] is None


def test_what_is_unprotected_is_printed_with_the_router_to_install_next():
    result = sidestep("verify", "abilene", "--without", "Denver, Houston")
    assert result.exit_code == 1
    assert "local repair on 9 of 11 routers" in result.stdout and "8 of 14 links" in result.stdout
    assert re.search(r"^Denver +Kansas City +18 +16.36% +Denver", result.stdout, re.MULTILINE)
    saved, lost = map(
        int, re.search(r"next on Houston. That saves (\d+) of the (\d+)", result.stdout).groups()
    )
    assert report("abilene", "--without=Denver")["lost"] == lost - saved


def test_names_stay_whole(tmp_path):
    found = report(awkward_ring(tmp_path), *(f"--without={name}" for name in AWKWARD_NAMES[:2]))
    assert found["without"] == AWKWARD_NAMES[:2]
    assert f"--without={AWKWARD_NAMES[1]}" in shlex.split(found["counterexamples"][0]["command"])


@pytest.mark.parametrize("name", ["square-8.ospf.txt", "square-10.isis.txt"])
def test_a_saved_database_is_checked_when_asked(name):
    assert report(SAMPLES / "frr" / name)["scheme"] == "recall"
    found = report(SAMPLES / "frr" / name, "--scheme=local")
    assert (found["scheme"], found["lost"], len(found["running"])) == ("local", 0, 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("abilene --without Denvr", "did you mean 'Denver'"),
        ("abilene --running Denver --without Denver", "both name 'Denver'"),
        ("abilene --running Denver --scheme pr", "--running is for local repair, and --scheme pr for a plan"),
        ("abilene --scheme local --flapping", "--flapping is for a plan"),
        ("abilene --family 5", "4 or 6"),
        ("abilene --scheme local --frr-sockets .", "--frr-sockets is for frr:ospf"),
        ("frr:is-is", "did you mean 'isis'"),
        ("bird:isis", "use bird:ospf"),
    ],
)
def test_misuse(arguments, message):
    with pytest.raises(SidestepError, match=message):
        sidestep("verify", *arguments.split())
