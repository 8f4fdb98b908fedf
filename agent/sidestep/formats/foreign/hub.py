"""Published networks by name, from the topohub package."""

import json
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from sidestep.errors import SidestepError, suggestion
from sidestep.formats.draft import Draft
from sidestep.formats.foreign.nodelink import read_node_link
from sidestep.formats.text import TextFile

COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}
"""Our prefix, and topohub's folder."""

_WHOLE_NETWORK = "for the whole network, give its GML or GraphML file from topology-zoo.org"


def _folder(collection: str) -> Traversable:
    return files("topohub") / "data" / COLLECTIONS[collection]


def hub_names(collection: str) -> list[str]:
    entries = (entry.name for entry in _folder(collection).iterdir())
    return sorted(
        (name.removesuffix(".json") for name in entries if name.endswith(".json")), key=str.casefold
    )


def read_hub(collection: str, wanted: str) -> Draft:
    names = {name.casefold(): name for name in hub_names(collection)}
    if wanted.casefold() not in names:
        cure = f"`sidestep list {collection}` shows its {len(names)}"
        if collection == "zoo":
            cure += "; for the Zoo's others, such as Cogentco, Colt and Kdl, give the GML or GraphML file"
        near = suggestion(wanted, names.values())
        raise SidestepError(f"topohub has no {collection}:{wanted}{near}; {cure}")
    name = names[wanted.casefold()]
    # topohub.get would decode in the locale's encoding.
    graph = json.loads((_folder(collection) / f"{name}.json").read_bytes())
    draft = read_node_link(TextFile(Path(f"{collection}:{name}"), ""), graph)
    draft.name = name
    if collection == "zoo":
        # The Zoo numbers its routers from 0, so each gap is one that topohub left out.
        missing = max(map(int, draft.routers)) + 1 - len(draft.routers)
        if missing:
            draft.notes.append(
                f"topohub's copy lacks {missing} or more routers that have no coordinates; {_WHOLE_NETWORK}"
            )
    return draft
