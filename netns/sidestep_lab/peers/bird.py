"""BIRD in place of FRR, on some or all of the routers of a lab that runs OSPF."""

import shutil
import subprocess
from collections.abc import Collection
from pathlib import Path

from sidestep import SidestepError
from sidestep.files import write_atomically
from sidestep_lab.lab import Lab
from sidestep_lab.peers.bird_config import configuration
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_daemons import INSIDE, Daemon

ALL = "all"
"""In place of the routers' names."""
_BGP_FILE = "bgp.conf"


def _find(program: str) -> str:
    return shutil.which(program) or f"/usr/sbin/{program}"


def is_installed() -> bool:
    return Path(_find("bird")).exists()


class Bird(Daemon):
    user = "bird"

    def __init__(self, lab: Lab, router: str) -> None:
        super().__init__(lab, router, "bird")

    @property
    def socket(self) -> Path:
        return self.folder / "bird.ctl"

    def _command(self) -> list[str]:
        files = "-c", str(INSIDE / "bird.conf"), "-s", str(INSIDE / self.socket.name)
        return [_find("bird"), "-f", *files, "-u", self.user, "-g", self.user]

    def start(self, configuration: str) -> None:
        """Its BGP is in a file of its own, which is there once `add_bgp` has been called."""
        super().start(f'{configuration}include "{INSIDE}/{_BGP_FILE}*";\n')

    def add_bgp(self, text: str) -> None:
        write_atomically(self.folder / _BGP_FILE, text)
        shutil.chown(self.folder / _BGP_FILE, self.user, self.user)
        self.ask("configure")

    def ask(self, *commands: str) -> str:
        """The last command's answer."""
        self.pid()
        for command in commands:
            words = _find("birdc"), "-s", str(self.socket), command
            done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            if done.returncode:
                last_words = ((done.stdout + done.stderr).splitlines() or ["it left no message"])[-1]
                raise SidestepError(f"BIRD of {self.router!r} refused `{command}`: {last_words}")
        return done.stdout


class MixedRouting(FrrRouting):
    """The routers named in `bird` run BIRD, and the others FRR."""

    def __init__(self, bird: Collection[str], *, tuned: bool) -> None:
        if not is_installed():
            raise SidestepError("BIRD is not installed; run `scripts/setup --all`, or install bird2 or bird3")
        self._bird = bird
        super().__init__("ospf", tuned=tuned, bfd=False, real_time=False, full=True)

    def _require_programs(self) -> None:
        if ALL not in self._bird:
            super()._require_programs()

    def runs_bird(self, router: str) -> bool:
        return ALL in self._bird or router in self._bird

    def daemon(self, lab: Lab, router: str, program: str) -> Daemon:
        """BIRD does the work of each of FRR's programs."""
        return Bird(lab, router) if self.runs_bird(router) else super().daemon(lab, router, program)

    def _texts(self, lab: Lab, router: str) -> dict[str, str]:
        if self.runs_bird(router):
            return {"bird": configuration(lab.plan.topology, lab.layout, router, tuned=self.tuned)}
        return super()._texts(lab, router)
