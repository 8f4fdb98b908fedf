"""The repair schemes. They do no I/O and know nothing of the kernel."""

from sidestep.errors import SidestepError, suggestion
from sidestep.schemes import detour, ears, pr, rrl
from sidestep.schemes.base import Scheme
from sidestep.schemes.recall import tables as recall

SCHEMES = {
    "detour": Scheme(detour.build, detour.step, "detour", detour.PORT_COLUMNS, takes_ecmp=True),
    "pr": Scheme(pr.build, pr.step, "pr", pr.PORT_COLUMNS),
    "pr-1bit": Scheme(pr.build_one_bit, pr.step_one_bit, "pr_1bit", pr.PORT_COLUMNS),
    "rrl": Scheme(rrl.build, rrl.step, "rrl", rrl.PORT_COLUMNS, takes_ecmp=True),
    "ears": Scheme(ears.build, ears.step, "ears", ears.PORT_COLUMNS),
    "ears-1bit": Scheme(ears.build_one_bit, ears.step_one_bit, "ears", ears.PORT_COLUMNS, "left"),
    "recall": Scheme(recall.build, recall.step, "recall", recall.PORT_COLUMNS, takes_ecmp=True),
}
DEFAULT_SCHEME = "detour"


def scheme_named(name: str) -> Scheme:
    if name not in SCHEMES:
        raise SidestepError(
            f"no scheme {name!r}{suggestion(name, SCHEMES)}; choose from {', '.join(SCHEMES)}"
        )
    return SCHEMES[name]
