"""`scripts/bench`."""

import signal
import sys

from sidestep.bench import coverage, planning
from sidestep.console.app import new_app, run_app
from sidestep_lab.bench import changes, cuts, failover, forwarding, program, scale, tcp
from sidestep_lab.bench.following import command as following

app = new_app("Sidestep's benchmarks. Run each alone on a quiet machine. With no command: forwarding.")
for group in (forwarding, program, tcp, failover, cuts, changes, following, scale, planning, coverage):
    app.add_typer(group.app)

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that namespaces are removed
    if len(sys.argv) == 1:
        sys.argv.append("forwarding")
    run_app(app, "scripts/bench")
