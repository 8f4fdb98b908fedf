"""numpy's wheels need x86-64-v2, and on an older CPU they die of an illegal instruction, with no message."""

import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from sidestep.errors import SidestepError

_X86_64_V2 = frozenset({"pni", "ssse3", "sse4_1", "sse4_2", "popcnt", "cx16", "lahf_lm"})


def _missing_flags() -> list[str]:
    if platform.machine() == "x86_64":
        with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
            for line in lines:
                if line.startswith("flags"):
                    return sorted(_X86_64_V2.difference(line.split()))
    return []


@cache
def _numpy_runs() -> bool:
    """A distribution's own build may need less, so it is tried, in a process that may die."""
    return subprocess.run([sys.executable, "-c", "import numpy"], capture_output=True).returncode == 0


def require_numpy() -> None:
    if (missing := _missing_flags()) and not _numpy_runs():
        raise SidestepError(
            f"numpy cannot run on this CPU, which lacks {', '.join(missing)}; plan and draw on another "
            "machine, or give a virtual one a newer CPU, as with QEMU's `-cpu host`"
        )


class NumpyGuard:
    """For `sys.meta_path`. It finds nothing, but sees the first import of numpy, by whichever library."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "numpy":
            require_numpy()
