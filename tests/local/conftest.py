import os

import pytest

from sidestep_lab.peers.frr_daemons import is_installed

pytest.register_assert_rewrite("tests.local.network", "tests.local.tools")


def pytest_runtest_setup(item):
    if item.get_closest_marker("kernel") and not is_installed() and not os.environ.get("CI"):
        pytest.skip("FRR is not installed")
