import json
import os
from itertools import pairwise

import pytest

from sidestep_lab.peers.frr_daemons import is_installed
from tests.lab.tools import sidestep_lab

pytestmark = pytest.mark.kernel


def test_the_demo_repairs_two_failures_that_otherwise_end_the_stream():
    result = json.loads(sidestep_lab("demo", "--json").stdout)
    for failure, (before, after) in zip(result["failures"], pairwise(result["paths"]), strict=True):
        assert tuple(failure) in pairwise(before)
        assert tuple(failure) not in pairwise(after)
    repaired, control = result["runs"]["Sidestep"], result["runs"]["no repair"]
    assert control["lost"] > control["sent"] / 3
    assert repaired["lost"] < control["lost"] / 10


@pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed")
def test_the_bgp_demo_loses_less_with_sidestep_than_with_frr_alone():
    result = json.loads(sidestep_lab("demo", "--bgp", "--routes=5000", "--frr=tuned", "--json").stdout)
    repaired, control = result["runs"]["with Sidestep"], result["runs"]["FRR alone"]
    assert repaired["sent"] > 500
    assert control["lost"] > 50
    assert repaired["lost"] < control["lost"]
