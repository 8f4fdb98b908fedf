import re
from pathlib import Path

from sidestep.files import shipped
from sidestep.router.bpf.definitions import reasons

RETIRED = {"beyond_plan"}
"""Released keys of `show counters` and labels of the metrics, which nothing counts any more."""


def test_python_reads_every_reason_that_the_c_uses():
    used = {
        name
        for path in shipped("bpf").rglob("*.[ch]")
        for name in re.findall(r"REASON_([a-z_]+)", path.read_text())
    }
    assert used | RETIRED == {reason.name for reason in reasons()}


def test_the_manual_lists_every_reason():
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    assert [reason.name for reason in reasons() if f"`{reason.name}`" not in manual] == []
