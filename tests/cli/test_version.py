import tomllib

from tests.lab.tools import sidestep, sidestep_lab
from tests.manual import ROOT


def test_both_commands_give_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert sidestep("--version").stdout == f"sidestep {version}\n"
    assert sidestep_lab("--version").stdout == f"sidestep-lab {version}\n"
