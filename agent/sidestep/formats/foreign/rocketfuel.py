"""Rocketfuel: router-level `*.intra` files, and the PoP-level `edges`, `edges.wt` and `edges.lat`."""

import re

from sidestep.formats.draft import Draft, DraftLink
from sidestep.formats.text import TextFile

_POP_LINK = re.compile(r"(\d+:.*?\S)\s+->\s+(\d+:.*\S)\s+(\S+)")
_ROUTER_LINK = re.compile(r"(\S+)\s+(\S+)\s+(\S+)")


def read_rocketfuel(file: TextFile) -> Draft:
    rows: list[tuple[int, str, str, str]] = []
    by_pop = "->" in file.text
    for number, line in file.lines():
        if not (link := (_POP_LINK if by_pop else _ROUTER_LINK).fullmatch(line)):
            form = "AS:CITY -> AS:CITY NUMBER" if by_pop else "ROUTER ROUTER WEIGHT"
            raise file.fault(number, f"expected a link such as `{form}`")
        rows.append((number, link[1], link[2], link[3]))

    draft = Draft(file, directed=True)
    is_weighted = not by_pop or {".wt", ".lat"} & {suffix.lower() for suffix in file.path.suffixes}
    are_counts = not is_weighted and all(value.isdigit() for *_, value in rows)
    if are_counts:
        draft.notes.append("its numbers count traceroutes and are not costs (edges.wt has the weights)")
    systems = {name.partition(":")[0] for _, a, b, _ in rows for name in (a, b)} if by_pop else set()
    prefix = f"{systems.pop()}:" if len(systems) == 1 else ""
    if prefix:
        draft.name = f"AS{prefix[:-1]}"
        draft.notes.append(f"dropped {prefix!r} from every name")
    for number, a, b, value in rows:
        a, b = a.removeprefix(prefix), b.removeprefix(prefix)
        draft.mention(number, a, b)
        draft.add_link(DraftLink(number, a, b, {"count" if are_counts else "weight": value}))
    return draft
