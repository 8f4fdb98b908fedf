"""What an agent makes of the files that an earlier release has left in its folder."""

import shutil
from pathlib import Path
from unittest.mock import patch

import pytest

from sidestep.errors import SidestepError
from sidestep.router.agent.life import run_agent
from sidestep.router.host import preflight
from sidestep.router.runtime.change import Arrival, Change, Stage
from sidestep.router.runtime.home import Home, Manifest, current_namespace
from sidestep.router.runtime.settings import Installation, Timers

SAMPLES = Path(__file__).parent / "samples"


def test_a_change_whose_arrivals_name_the_router_is_carried_on(tmp_path):
    home = Home(tmp_path)
    shutil.copy(SAMPLES / "change-version-1.json", home.change)
    held = Arrival("/etc/sidestep/next.json", {"B": ["eth1"]}, ["lan0"])
    change = Change(Stage.HOLDING, held, Arrival("/etc/sidestep/plan.json", {}, []), ["a" * 16])
    assert Change.load(home) == change
    change.save(home)
    assert Change.load(home) == change


@pytest.mark.kernel
def test_a_plan_file_is_refused_where_a_follower_is_loaded(tmp_path):
    home, pins = Home(tmp_path / "run"), tmp_path / "bpf/ospf"
    home.folder.mkdir()
    Manifest(
        *("A", current_namespace(), str(pins), "a" * 16, "recall", "dscp", "native"),
        *([], [], [], [], "", {}),
        ids={"lease": 1},
    ).save(home.folder)
    with (
        patch.object(preflight, "check_pin_folder"),
        patch("os.umask"),
        pytest.raises(SidestepError, match=r"follows FRR.*unload"),
    ):
        run_agent(Installation(tmp_path / "plan.json", "A"), Timers(), home, pins)
    assert home.is_loaded
