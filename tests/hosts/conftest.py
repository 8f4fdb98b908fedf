import pytest

from tests.hosts.tools import TRIANGLE, until_in_order
from tests.lab.tools import running


@pytest.fixture(scope="module")
def whole_lab():
    with running(TRIANGLE, "hosts") as lab:
        yield lab


@pytest.fixture
def lab(whole_lab):
    whole_lab.agents.start(whole_lab.plan.names)
    whole_lab.restore_all()
    until_in_order(whole_lab)
    return whole_lab
