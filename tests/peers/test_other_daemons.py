r"""Labs that run BIRD, or FRR's fabricd.

A - B      B has the upstream, if there is one, and A routes to it directly.
 \ /
  C
"""

import os
from pathlib import Path

import pytest

import sidestep_lab
from sidestep_lab.peers import bird, frr_daemons, open_lab
from sidestep_lab.traffic import observe_path
from sidestep_lab.waiting import wait_for
from tests.lab.tools import network

_HAS_DAEMONS = frr_daemons.is_installed() and bird.is_installed()
pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(not _HAS_DAEMONS and not os.environ.get("CI"), reason="FRR or BIRD is not installed"),
]
LABS = {
    "bird": {"routing": "follow-ospf", "bird": ["A", "B"], "bgp": 200, "bgp6": 50, "borders": ["B"]},
    "fabricd": {"routing": "follow-openfabric"},
}


@pytest.mark.parametrize("program", LABS)
def test_a_silent_failure_is_repaired_while_the_daemon_is_held(program):
    name, target = f"test-{program}-{os.getpid()}", "upstream" if "bgp" in LABS[program] else "B"
    with sidestep_lab.up(
        network("AB", "BC", "AC"), name=name, frr="tuned", probe_multiplier=6, **LABS[program]
    ):
        lab = open_lab(name)

        def paths():
            return {str(observe_path(lab, "A", target, family)) for family in (4, 6)}

        pid = lab.routing.frr.daemon(lab, "A", program).pid()
        assert Path(f"/proc/{pid}/comm").read_text().strip() == program
        assert paths() == {"A > B"}
        with lab.routing.frr.held_still(lab):
            lab.fail_link("A", "B", silent=True)
            wait_for(lambda: paths() == {"A =repair=> C =repair=> B"}, "the repair", 10)
            lab.agents.kill(["A"])
            wait_for(lambda: not observe_path(lab, "A", target).delivered, "the control to lose packets", 10)
