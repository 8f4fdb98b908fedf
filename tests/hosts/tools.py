r"""What the tests of ordinary hosts share.

A --- B      C owns the default routes, and has two uplinks beside its LAN.
 \   /
   C
"""

import re
from contextlib import closing, contextmanager
from dataclasses import replace

from sidestep.router.commands.report import Report
from sidestep_lab.waiting import wait_for
from tests.lab.tools import network, on_host, on_router

_PLAIN = network("AB", "BC", "CA", C={"edges": ("edge0", "wan0", "wan1")})
_A, _B, _C = _PLAIN.routers
TRIANGLE = replace(_PLAIN, routers=(_A, _B, replace(_C, prefixes=(*_C.prefixes, "0.0.0.0/0", "::/0"))))


def sh(lab, place, script, **options):
    """`place` is a router such as "A", or "A.host"."""
    where = on_host if place.endswith(".host") else on_router
    return where(lab, place[0], "sh", "-ec", script, **options).stdout


@contextmanager
def changed(lab, place, change, undo):
    try:
        sh(lab, place, change)
        yield
    finally:
        sh(lab, place, f"set +e; {undo}", status=None)


def host(lab, router, family=4):
    return lab.site(router).host_address(family)


def own(lab, router, family=4):
    return lab.plan.topology.routers[lab.plan.topology.number(router)].addresses[family == 6]


def port(lab, a, b):
    return lab.ends_between(a, b)[0].interface


def ping(lab, place, address, options=""):
    return sh(lab, place, f"ping -n -c1 -W0.5 {options} {address} 2>&1", status=None)


def reaches(lab, place, address, options=""):
    return " 1 received" in ping(lab, place, address, options)


def until_reaches(lab, place, address, options=""):
    wait_for(lambda: reaches(lab, place, address, options), f"{place} to reach {address}")


def counted(lab, router, reason):
    with closing(Report(lab.agents.home(router))) as report:
        return report.counters()[reason]


def problems(lab, router):
    return ["{subject}: {problem}; {cure}".format(**p) for p in lab.agents.status(router)["problems"]]


def until_told(lab, router, pattern):
    wait_for(lambda: any(re.search(pattern, text) for text in problems(lab, router)), f"word of {pattern}")
    wait_for(lambda: re.search(pattern, lab.agents.log(router).read_text()), f"{pattern} in the log")


def until_in_order(lab):
    """No problem is left, and no program is still to be rebuilt."""

    def is_in_order(router):
        listed = sh(lab, router, "ip -o address show scope global")
        held = set(re.findall(r"^\d+: (?!sidestep0)\S+ +inet6? ([^/]+)", listed, re.M))
        with closing(Report(lab.agents.home(router))) as report:
            is_current = held == set(report.manifest.host_addresses)
        lasting = [text for text in problems(lab, router) if "before Linux 6.8" not in text]
        return is_current and not lasting and not lab.agents.status(router)["installing"]

    for router in lab.plan.names:
        wait_for(lambda router=router: is_in_order(router), f"{router} to be in order", 60, 0.1)
    lab.settle()
