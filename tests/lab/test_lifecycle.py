"""`sidestep-lab` as a user types it."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sidestep_lab import namespaces, processes
from sidestep_lab.folder import LABS
from sidestep_lab.lab import Lab
from sidestep_lab.waiting import wait_for
from tests.lab.tools import run, sidestep, sidestep_lab

pytestmark = pytest.mark.kernel
ODD_NAMES = ["San Jose, CA", "$(touch x) a=b/../'", "Zürich"]
CONTAINERLAB = """
name: pair
topology:
  nodes:
    left: {kind: linux}
    right: {kind: linux}
  links:
    - endpoints: ["left:e1-1", "right:e1-1"]
    - endpoints: ["left:e1-2", "right:e1-2"]
    - endpoints: ["left:e1-3", "host:outside"]
"""


@pytest.fixture
def names():
    """Two lab names, one the start of the other."""
    chosen = [f"test-life-{os.getpid()}", f"test-life-{os.getpid()}-b"]
    yield chosen
    for name in chosen:
        Lab(name).down()


def traces_of(name):
    lines = Path("/proc/self/mounts").read_text().splitlines()
    commands = []
    for process in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            commands.append(process.read_bytes().decode(errors="replace"))
        except OSError:
            continue
    found = [text for text in (*lines, *commands) if f"{LABS / name}/" in text]
    return found + list(Path("/run/netns").glob(f"{name}[.+]*")) + list(LABS.glob(name))


def test_two_labs_side_by_side(names, tmp_path):
    one, two = (["--name", name] for name in names)
    first, second, third = ODD_NAMES
    (tmp_path / "odd.yaml").write_text(
        json.dumps({"links": [[first, second], [second, third], [third, first]]})
    )
    (tmp_path / "pair.clab.yml").write_text(CONTAINERLAB)
    sidestep_lab("up", tmp_path / "odd.yaml", *one)
    sidestep_lab("up", tmp_path / "pair.clab.yml", *two)
    assert "exists" in sidestep_lab("up", "ring", *one, status=2).stderr

    routers = json.loads(sidestep_lab("status", "--json", *one).stdout)["routers"]
    assert list(routers) == ODD_NAMES
    assert routers[first].keys() >= {
        "namespace",
        "host_namespace",
        "host_ipv4",
        "host_ipv6",
        "agent_pid",
        "pins",
    }
    hint = next(line for line in sidestep_lab("status", *one).stdout.splitlines() if "bpftool" in line)
    assert '"neighbour"' in run(*shlex.split(hint)[1:]).stdout
    assert (
        json.loads(sidestep("show", "--router", first, "--json").stdout)["agent_pid"]
        == routers[first]["agent_pid"]
    )

    sidestep_lab("fail", first, second, *one)
    assert json.loads(sidestep_lab("path", first, second, "--json", *one).stdout)["path"] == [
        first,
        third,
        second,
    ]
    sidestep_lab("exec", second, "--host", *one, "--", "ping", "-c1", "-W3", "San-Jose-CA")
    sidestep_lab("fail", third, *one)
    assert "(lost)" in sidestep_lab("path", first, second, *one, status=1).stdout
    sidestep_lab("restore", *one)
    assert sidestep_lab("path", first, second, *one).stdout == f"{first} > {second}\n"
    assert "did you mean 'Zürich'" in sidestep_lab("fail", "Zurich", *one, status=2).stderr
    assert sidestep_lab("exec", first, *one, "--", "sh", "-c", "exit 7", status=7)

    for _ in range(2):
        sidestep_lab("down", *one)
        assert traces_of(names[0]) == []
    assert "no lab" in sidestep_lab("status", *one, status=2).stderr
    assert "e1-2" in sidestep_lab("exec", "left", *two, "--", "sidestep", "show").stdout
    sidestep_lab("path", "left", "right", "-6", *two)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_up_leaves_nothing(names, how):
    command = [sys.executable, "-m", "sidestep_lab", "up", "abilene", "--name", names[0]]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as up:
        wait_for(lambda: processes.running(Lab(names[0]).process_record("Chicago")), "the first agents")
        assert traces_of(names[0])
        up.send_signal(how)
        assert up.wait(60) != 0
        assert "Traceback" not in up.stderr.read()
    if how == signal.SIGKILL:  # nothing can run after that, so it is left to `down`
        sidestep_lab("down", "--name", names[0])
    wait_for(lambda: not traces_of(names[0]), "the last process to end", 5)


def test_a_failed_up_leaves_nothing(names, tmp_path):
    links = [{"a": "A", "b": "B", "a_interface": "sidestep0"}]
    (tmp_path / "clash.yaml").write_text(json.dumps({"links": links}))
    assert "sidestep0" in sidestep_lab("up", tmp_path / "clash.yaml", "--name", names[0], status=2).stderr
    wait_for(lambda: not traces_of(names[0]), "the last process to end", 5)


def test_a_namespace_that_is_not_the_labs_is_left_alone(names):
    theirs = f"{names[0]}.r3"
    namespaces.create([theirs])
    try:
        assert theirs in sidestep_lab("up", "ring", "--name", names[0], status=2).stderr
        sidestep_lab("down", "--name", names[0])
        assert namespaces.exists(theirs)
    finally:
        namespaces.remove([theirs])


def test_doctor():
    report = json.loads(sidestep("doctor", "--json").stdout)
    assert report["ok"]
    assert "program" in [check["check"] for check in report["checks"]]


def test_the_tour_in_the_manual(names):
    manual = (Path(__file__).parents[2] / "docs/lab.md").read_text()
    tour = manual.split("<!-- tour -->\n```sh\n")[1].split("```")[0]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    # A user's own Abilene lab would make `--router Denver` ambiguous.
    script = tour.replace("--router Denver", f"--run-dir {LABS / names[0]}/routers/Denver")
    out = run("sh", "-ec", script, env=os.environ | {"PATH": path, "SIDESTEP_LAB": names[0]}).stdout
    assert all(text in out for text in ("Seattle > Denver > Kansas City", "=> ", "2 received", "no-carrier"))
    assert traces_of(names[0]) == []
