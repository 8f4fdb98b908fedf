"""The import contracts of pyproject.toml catch what they are meant to, and the manual names every folder."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.lab.tools import run
from tests.manual import ROOT


@pytest.mark.parametrize(
    ("file", "planted", "contract"),
    [
        ("agent/sidestep/schemes/rrl.py", "if False:\n    import sidestep.plan", "Sidestep's layers"),
        (
            "agent/sidestep/router/bpf/maps.py",
            "def f():\n    import sidestep.router.host.stack",
            "A router's layers",
        ),
        (
            "agent/sidestep/topology/model.py",
            "import sidestep.topology.graph",
            "No cycle between files or folders",
        ),
        ("agent/sidestep/analysis/verify.py", "import pyroute2", "Nothing offline needs the kernel"),
        ("agent/sidestep/files.py", "from sidestep import Plan", "the lab is one"),
        ("netns/sidestep_lab/agents.py", "import sidestep_lab.lab", "The lab's layers"),
    ],
)
def test_a_planted_import_breaks_a_contract(tmp_path, file, planted, contract):
    for folder in ("agent", "netns"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / file).open("a") as source:
        print(planted, file=source)
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}/agent:{tmp_path}/netns"}
    linter = Path(sys.executable).with_name("lint-imports")
    assert f"{contract} BROKEN" in run(linter, "--no-cache", status=1, cwd=tmp_path, env=environment).stdout


def test_every_folder_is_small_and_in_the_manual():
    manual = (ROOT / "docs/architecture.md").read_text()
    for marker in (*ROOT.glob("agent/sidestep/*/**/__init__.py"), *ROOT.glob("netns/*/*/__init__.py")):
        assert f"{marker.parent.name}/`" in manual
        assert len(list(marker.parent.glob("*.py"))) <= 16
