"""What the lab tests share."""

import json
import os
import subprocess
import sys
import time

from sidestep import Link, Router, Topology, make_plan
from sidestep.router.runtime.settings import Timers
from sidestep.topology.addressing import fill_addresses
from sidestep_lab import namespaces
from sidestep_lab.lab import Lab
from sidestep_lab.processes import stopped_process
from sidestep_lab.traffic import Stream

# Slow probes, so that a stalled test machine raises no false alarm.
TIMERS = Timers(probe_interval=50, probe_multiplier=10, hold_down=100, hold_down_max=200)


def network(*links, **routers):
    """network("AB", ("BC", 2)): routers are single letters."""
    links = [(link, 1) if isinstance(link, str) else link for link in links]
    names = sorted({name for ends, _ in links for name in ends})
    return fill_addresses(
        Topology(
            "test",
            tuple(Router(name, **routers.get(name, {})) for name in names),
            tuple(Link(*ends, cost) for ends, cost in links),
        )
    )


def running(topology, name, scheme="detour", carrier="dscp", timers=TIMERS):
    return Lab(f"test-{name}-{os.getpid()}").running(make_plan(topology, scheme, carrier), timers)


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=240, **options)
    assert status in (None, done.returncode), done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def sidestep(*arguments, **options):
    return run(sys.executable, "-m", "sidestep", *arguments, **options)


def sidestep_lab(*arguments, **options):
    return run(sys.executable, "-m", "sidestep_lab", *arguments, **options)


def on_router(lab, router, *command, **options):
    with namespaces.entered(lab.site(router).namespace):
        return run(*command, **options)


def on_host(lab, router, *command, **options):
    with namespaces.entered(lab.site(router).host_namespace):
        return run(*command, **options)


def operate(lab, router, *arguments, **options):
    """A `sidestep` command, typed on the router."""
    return on_router(lab, router, sys.executable, "-m", "sidestep", *arguments, **options)


def show(lab, router, part):
    return json.loads(sidestep("show", part, "--json", "--run-dir", lab.agents.home(router).folder).stdout)[
        part
    ]


def state(lab, a, b, member=1):
    return lab.agents.status(a)["links"][lab.ends_between(a, b, member)[0].interface]["state"]


def loss_during(lab, source, destination, action=lambda: None, **options):
    """Packets lost of a steady stream that runs before, during and after `action`."""
    with Stream(lab, source, destination, **{"rate": 2000} | options) as stream:
        time.sleep(0.1)
        action()
        time.sleep(0.3)
    assert stream.delivery.sent > 100
    assert stream.delivery.duplicated == 0
    return stream.delivery.lost


def stopped(lab, router):
    """Freeze an agent, as a machine too busy to run it would."""
    return stopped_process(lab.agents.pid(router))
